"""The made-up country's districts. Positions are kilometres east and north, on an island of about 600 by 400."""

from typing import NamedTuple


class District(NamedTuple):
    name: str
    east: int
    north: int
    adults: int  # in thousands


# In the order of their codes, from 1.
DISTRICTS = (
    District("Puffin's Elbow", 105, 345, 34),
    District("Mittenfjord", 200, 362, 95),
    District("Upper Drizzle", 290, 338, 52),
    District("Snorewick", 385, 365, 130),
    District("Cape Perhaps", 490, 340, 28),
    District("Kettlewhistle", 60, 268, 160),
    District("Lower Drizzle", 158, 280, 210),
    District("Mount Teacosy", 245, 262, 41),
    District("Gnomesfell", 345, 282, 66),
    District("Thimblemoor", 440, 270, 110),
    District("Farthing Yonder", 545, 258, 47),
    District("Port Marmalade", 45, 185, 620),
    District("Crumpet Vale", 125, 205, 340),
    District("Wobbleford", 205, 188, 250),
    District("Middlemuddle", 295, 205, 180),
    District("Quillibet", 385, 192, 145),
    District("Dawdling Downs", 470, 198, 85),
    District("Lost Sock Bay", 560, 172, 120),
    District("Grand Hullabaloo", 95, 122, 880),
    District("Little Hullabaloo", 170, 128, 410),
    District("Pifflebrook", 255, 118, 230),
    District("Turnip Reach", 340, 132, 105),
    District("Noodlemere", 425, 112, 290),
    District("Bumblequay", 515, 100, 480),
    District("Winkle Sands", 120, 48, 190),
    District("Custard Coast", 205, 55, 270),
    District("Fiddlefaddle Fen", 285, 35, 58),
    District("Sunny Doldrums", 365, 58, 150),
    District("Parsnip Point", 440, 32, 75),
    District("Ends-in-Sea", 520, 30, 38),
)

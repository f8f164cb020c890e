"""Pages for one's own password and tokens, and the list of accounts."""

from fastapi import APIRouter, Response

from app.http.clients import client_of
from app.staff import accounts, credentials
from app.staff.pages.request import MENDABLE, SESSION_COOKIE, SignedIn, Visit, cookie_terms
from app.staff.passwords import SHORTEST
from engine.errors import HalfsampleError, InputError

router = APIRouter()


def _page(visit: Visit, problem: HalfsampleError | None = None, new: credentials.NewToken | None = None) -> Response:
    tokens = credentials.list_tokens(visit.home, visit.staff)
    return visit.page("account", problem, tokens=tokens, new=new, shortest=SHORTEST)


def _signed_out(visit: Visit, path: str) -> Response:
    response = visit.redirect(path)
    response.delete_cookie(SESSION_COOKIE, **cookie_terms(visit.request))
    return response


@router.get("/account")
def account_page(visit: SignedIn) -> Response:
    return _page(visit)


@router.post("/sign-out")
def sign_out(visit: SignedIn) -> Response:
    credentials.sign_out(visit.home, visit.staff, visit.session)
    return _signed_out(visit, "/staff/sign-in")


@router.post("/password")
def change_password(visit: SignedIn) -> Response:
    try:
        if visit.form.get("new_password") != visit.form.get("again"):
            raise InputError("The two new passwords differ.")
        change = accounts.PasswordChange.parse(visit.fields("password", "new_password"), InputError)
        accounts.change_password(visit.home, visit.staff, change, client_of(visit.request))
    except MENDABLE as problem:
        return _page(visit, problem)
    return _signed_out(visit, "/staff/sign-in?changed=1")


@router.post("/tokens")
def make_token(visit: SignedIn) -> Response:
    try:
        asked = credentials.TokenRequest.parse(visit.fields("label", "days", "password"), InputError)
        return _page(visit, new=credentials.make_token(visit.home, visit.staff, asked, client_of(visit.request)))
    except MENDABLE as problem:
        return _page(visit, problem)


@router.post("/tokens/{token}/revoke")
def revoke_token(visit: SignedIn, token: str) -> Response:
    credentials.revoke_token(visit.home, visit.staff, token)
    return visit.redirect("/staff/account")


@router.get("/accounts")
def accounts_page(visit: SignedIn) -> Response:
    return visit.page("accounts", accounts=accounts.list_accounts(visit.home, visit.staff))

"""Requests to the demonstration survey, and what a refusal looks like."""

from tests.support.console import TABLES

MODELS = "/api/v1/datasets/demo/models"
LIGHT = f"{TABLES}?statistic=mean&measure=bmi&by=region"
HEAVY = f"{MODELS}?family=linear&outcome=bmi&predictors=sex"


def installation_of(client):
    return client.app.state.installation


def figures(client, address=LIGHT):
    return client.get(address).raise_for_status().json()["cells"]


def refused(reply, status, says):
    assert (reply.status_code, reply.headers["content-type"]) == (status, "application/problem+json"), reply.text
    assert says in reply.json()["detail"]
    if status in (429, 503):
        assert int(reply.headers["retry-after"]) > 0

"""The guide, the methods' colours, the API's documentation, and signing in."""

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse

from composize.methods.registry import METHODS
from composize.web.bodies import read_form
from composize.web.render import page
from composize.web.site import ACCESS_COOKIE, same_secret, site_of
from composize.web.submitting import set_private_cookie

router = APIRouter(include_in_schema=False)


@router.get("/guide")
def guide(request: Request) -> Response:
    return page(request, "guide.html")


@router.get("/methods.css")
def method_colours() -> Response:
    rules = (f'[data-method="{name}"] {{ --method: {m.colour}; }}' for name, m in METHODS.items())
    return Response("\n".join(rules), media_type="text/css")


@router.get("/docs")
def api_docs(request: Request) -> Response:
    return page(request, "api.html")


@router.get("/sign-in")
def sign_in_form(request: Request) -> Response:
    return page(request, "sign_in.html")


@router.post("/sign-in")
async def sign_in(request: Request) -> Response:
    site, token = site_of(request), str((await read_form(request)).fields.get("token", "")).strip()
    if site.settings.access_token and not same_secret(token, site.settings.access_token):
        return page(request, "sign_in.html", 401, error="That is not this server's access token.")
    response = RedirectResponse("/sign-in", 303)
    set_private_cookie(request, response, ACCESS_COOKIE, site.access_cookie, "/", days=30)
    return response

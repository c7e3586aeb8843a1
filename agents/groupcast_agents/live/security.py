"""The token, TLS, and which addresses to trust."""

import hmac
import ipaddress
import os
import re
import secrets
import ssl
from pathlib import Path

from aiohttp import hdrs, web
from yarl import URL

from groupcast_env.errors import GroupCastError

TOKEN_VARIABLE = "GROUPCAST_TOKEN"
LOOPBACK = "127.0.0.1"
SUBPROTOCOL = "groupcast"

_TOKEN = re.compile(rb"[!-~]{16,256}")

PathLike = str | os.PathLike[str]


def new_token() -> str:
    """A token that cannot be guessed."""
    return secrets.token_urlsafe(32)


def read_token(token_file: PathLike | None, *, create: bool = False) -> str:
    """The token in a file, or else in the environment. With `create`, a missing file is made."""
    if token_file is None:
        origin, raw = TOKEN_VARIABLE, os.fsencode(os.environ.get(TOKEN_VARIABLE, ""))
        if not raw:
            raise GroupCastError(
                f"A token is needed. Set {TOKEN_VARIABLE}, or name a token file: the controller "
                "makes one that does not exist, and each contributor needs a copy."
            )
    else:
        origin, raw = os.fspath(token_file), _read_token_file(Path(token_file), create)
    if not _TOKEN.fullmatch(raw.strip()):
        raise GroupCastError(
            f"The token in {origin} must be 16 to 256 printable ASCII characters with no spaces."
        )
    return raw.strip().decode()


def authorization(token: str) -> str:
    """The value of the Authorization header that presents a token."""
    return f"Bearer {token}"


def require_token(request: web.Request, token: str) -> None:
    """Refuse a request without the token, in time that does not tell how nearly it was right.

    A page cannot give a WebSocket headers, so it offers the token as a second subprotocol.
    """
    accepted = {
        hdrs.AUTHORIZATION: authorization(token),
        hdrs.SEC_WEBSOCKET_PROTOCOL: f"{SUBPROTOCOL},token.{token.encode().hex()}",
    }
    for header, wanted in accepted.items():
        given = request.headers.get(header, "").replace(", ", ",")
        if hmac.compare_digest(given.encode(errors="replace"), wanted.encode()):
            return
    raise web.HTTPUnauthorized(headers={hdrs.WWW_AUTHENTICATE: "Bearer"})


def server_tls(cert: PathLike | None, key: PathLike | None) -> ssl.SSLContext | None:
    """What a listener needs for TLS, if it has a certificate. That file may hold the key too."""
    if cert is None:
        if key is not None:
            raise GroupCastError("A TLS key needs its certificate. Give both.")
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(cert, key, password="")
    except OSError as error:
        raise GroupCastError(
            f"Cannot use the TLS certificate {cert}: {error.strerror}. Give a PEM certificate "
            "and its unencrypted key."
        ) from None
    return context


def client_tls(authority: PathLike | None) -> ssl.SSLContext | bool:
    """How to verify a peer: against the certificates in a file, or else the system's."""
    if authority is None:
        return True
    try:
        return ssl.create_default_context(cafile=Path(authority))
    except OSError as error:
        raise GroupCastError(
            f"Cannot trust the certificates in {authority}: {error.strerror}. Give a PEM file."
        ) from None


def base_url(address: str, role: str) -> URL:
    """The address of a controller or video server, ending in a slash or in a manifest's name."""
    try:
        url = URL(address)
        plain = not (url.user or url.password or url.query_string or url.fragment)
        if url.scheme in ("http", "https") and url.host and url.port and plain:
            return url if url.raw_path.lower().endswith(("/", ".mpd")) else url / ""
    except (ValueError, TypeError):
        pass
    raise GroupCastError(
        f"The {role}'s address must look like http://HOST:PORT or https://HOST:PORT/FOLDER, "
        "with no user name or query."
    )


def same_server(one: URL, other: URL) -> bool:
    """Whether two addresses have the same scheme, host and port."""
    return (one.scheme, one.raw_host, one.port) == (other.scheme, other.raw_host, other.port)


def is_loopback(host: str) -> bool:
    """Whether only this machine can reach a host."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _read_token_file(path: Path, create: bool) -> bytes:
    try:
        if create and not path.exists():
            with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as new:
                new.write(f"{new_token()}\n")
        with path.open("rb") as file:
            return file.read(1024).removeprefix(b"\xef\xbb\xbf")
    except OSError as error:
        # The name is left out: it may be the token itself, typed in the wrong place.
        raise GroupCastError(
            f"Cannot open the token file: {error.strerror}. Check its path. A controller makes "
            "the file when it starts, and each contributor needs a copy."
        ) from None

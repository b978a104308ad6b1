"""An OpenID Connect provider on loopback. It signs in whoever `claims` describes, without asking."""

import base64
import contextlib
import hashlib
import json
import secrets
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlencode, urlsplit

import jwt
from cryptography.hazmat.primitives.asymmetric import ec

CLIENT_ID, CLIENT_SECRET = "sluicegate", "the client's secret"


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        idp, url = self.server, urlsplit(self.path)
        if url.path == "/authorize":
            asked, code = dict(parse_qsl(url.query)), secrets.token_hex()
            idp.asked[code] = asked
            back = {"error": idp.error} if idp.error else {"code": code}
            self.answer(
                302, {}, Location=f"{asked['redirect_uri']}?{urlencode(back | {'state': asked['state']})}"
            )
        elif url.path == "/userinfo":
            self.answer(200, idp.claims | idp.user_info)
        elif url.path == "/.well-known/openid-configuration":
            paths = {
                "authorization_endpoint": "/authorize",
                "token_endpoint": "/token",
                "userinfo_endpoint": "/userinfo",
                "jwks_uri": "/keys",
                "issuer": "",
            }
            self.answer(200, {name: idp.url + path for name, path in paths.items()})
        else:
            self.answer(404, {})

    def do_POST(self):
        idp, form = (
            self.server,
            dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode())),
        )
        asked = idp.asked.pop(form["code"], {})
        proof = base64.urlsafe_b64encode(hashlib.sha256(form["code_verifier"].encode()).digest())
        given = (form["client_id"], form["client_secret"], form["redirect_uri"], proof.decode().rstrip("="))
        if given != (CLIENT_ID, CLIENT_SECRET, asked.get("redirect_uri"), asked.get("code_challenge")):
            return self.answer(400, {"error": "invalid_grant"})
        claims = {"iss": idp.url, "aud": CLIENT_ID, "exp": int(time.time()) + 60} | idp.claims
        return self.answer(200, {"access_token": "opaque", "id_token": jwt.encode(claims, idp.key, "ES256")})

    def answer(self, status, body, **headers):
        self.send_response(status)
        for name, value in {"Content-Type": "application/json", **headers}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def log_message(self, *line):
        pass


@contextlib.contextmanager
def identity_provider(settings):
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as idp:
        idp.url, idp.key = f"http://127.0.0.1:{idp.server_port}", ec.generate_private_key(ec.SECP256R1())
        idp.asked, idp.user_info, idp.error = {}, {}, ""
        idp.claims = {"sub": "1001", "email": "ana@example.com", "email_verified": True}
        settings.OIDC_ISSUER, settings.OIDC_CLIENT_ID, settings.OIDC_CLIENT_SECRET = (
            idp.url,
            CLIENT_ID,
            CLIENT_SECRET,
        )
        threading.Thread(target=idp.serve_forever, args=[0.01], daemon=True).start()
        yield idp
        idp.shutdown()

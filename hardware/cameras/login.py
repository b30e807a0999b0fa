"""The answer to a network camera that asks for a password, by HTTP's Basic or Digest scheme (RFC 7617 and 7616)."""

import base64
import hashlib
import re
import secrets

DIGESTS = {"MD5": "md5", "SHA-256": "sha256", "SHA-512-256": "sha512_256"}  # and hashlib's names for them
SESSION = "-SESS"  # ends the name of a digest whose secret includes both nonces
WORD = re.compile(r'([\w-]+)(?:\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s,]*)))?')  # a scheme, or a field with its value


def authorization(user: str, password: str, headers: list[str], target: str) -> str | None:
    """The Authorization header for a GET of `target`, or None if the camera offers only schemes that are not known.

    Digest comes first, since it does not reveal the password.
    """
    offered = [challenge for header in headers for challenge in _challenges(header)]
    for scheme, fields in offered:
        digest = DIGESTS.get(fields.get("algorithm", "MD5").upper().removesuffix(SESSION))
        if scheme == "digest" and "nonce" in fields and digest in hashlib.algorithms_available:
            return _digest(user, password, fields, target, str(digest))
    if offered and "basic" not in dict(offered):
        return None
    return "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()


def _challenges(header: str) -> list[tuple[str, dict[str, str]]]:
    """Each scheme with its fields. One header may hold several."""
    found: list[tuple[str, dict[str, str]]] = []
    for name, quoted, bare in (word.groups() for word in WORD.finditer(header)):
        if quoted is None and bare is None:
            found.append((name.lower(), {}))
        elif found:
            found[-1][1][name.lower()] = bare if quoted is None else re.sub(r"\\(.)", r"\1", quoted)
    return found


def _digest(user: str, password: str, challenge: dict[str, str], target: str, digest: str) -> str:
    algorithm, realm, nonce = challenge.get("algorithm", "MD5"), challenge.get("realm", ""), challenge["nonce"]

    def hashed(*parts: str) -> str:
        return hashlib.new(digest, ":".join(parts).encode()).hexdigest()

    quoted = {"username": user, "realm": realm, "nonce": nonce, "uri": target}
    bare, secret, salt, request = {"algorithm": algorithm}, hashed(user, realm, password), [nonce], ["GET", target]
    if "opaque" in challenge:
        quoted["opaque"] = challenge["opaque"]
    if "qop" in challenge:
        quoted["cnonce"] = secrets.token_hex(8)
        bare |= {"nc": "00000001", "qop": "auth-int" if challenge["qop"] == "auth-int" else "auth"}
        salt += [bare["nc"], quoted["cnonce"], bare["qop"]]
        request += [hashed("")] if bare["qop"] == "auth-int" else []  # of the request's empty body
    if algorithm.upper().endswith(SESSION):
        secret = hashed(secret, nonce, quoted.setdefault("cnonce", secrets.token_hex(8)))
    quoted["response"] = hashed(secret, *salt, hashed(*request))
    fields = ['{}="{}"'.format(name, re.sub(r'["\\]', r"\\\g<0>", value)) for name, value in quoted.items()]
    fields += [f"{name}={value}" for name, value in bare.items()]
    return "Digest " + ", ".join(fields)

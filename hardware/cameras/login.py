"""The answer to a network camera that asks for a password, by HTTP's Basic or Digest scheme (RFC 7617 and 7616)."""

import base64
import hashlib
import re
import secrets

DIGESTS = {"MD5": hashlib.md5, "SHA-256": hashlib.sha256}


def authorization(user: str, password: str, challenges: list[str], target: str) -> str:
    """The Authorization header for a GET of `target`. Digest comes first, since it does not reveal the password."""
    for challenge in challenges:
        pairs = re.findall(r'(\w+)\s*=\s*(?:"([^"]*)"|([^\s,]*))', challenge)
        fields = {name.lower(): quoted or bare for name, quoted, bare in pairs}
        if "digest " in challenge.lower() and "nonce" in fields and fields.get("algorithm", "MD5").upper() in DIGESTS:
            return _digest(user, password, fields, target)
    return "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()


def _digest(user: str, password: str, challenge: dict[str, str], target: str) -> str:
    algorithm, realm, nonce = challenge.get("algorithm", "MD5"), challenge.get("realm", ""), challenge["nonce"]

    def hashed(*parts: str) -> str:
        return DIGESTS[algorithm.upper()](":".join(parts).encode()).hexdigest()

    quoted = {"username": user, "realm": realm, "nonce": nonce, "uri": target}
    bare, salt = {"algorithm": algorithm}, [nonce]
    if "opaque" in challenge:
        quoted["opaque"] = challenge["opaque"]
    if "qop" in challenge:
        quoted["cnonce"] = secrets.token_hex(8)
        bare |= {"nc": "00000001", "qop": "auth"}
        salt += [bare["nc"], quoted["cnonce"], bare["qop"]]
    quoted["response"] = hashed(hashed(user, realm, password), *salt, hashed("GET", target))
    fields = [f'{name}="{value}"' for name, value in quoted.items()]
    fields += [f"{name}={value}" for name, value in bare.items()]
    return "Digest " + ", ".join(fields)

"""CURVE keys for running on more than one machine. Each file has its own secret only."""

import json
import os
import re
from pathlib import Path

import zmq

from bmiloop.errors import InputError
from bmiloop.graph.sockets import Endpoints, Keys
from bmiloop.text import read_text

RIG, CLIENT = "rig", "client"


def make_keys(folder: Path) -> None:
    """Write a key for the rig and one for its clients, which only this user can read."""
    paths = {role: folder / f"{role}.key" for role in (RIG, CLIENT)}
    if any(path.exists() for path in paths.values()):
        raise InputError(f"{folder} already has keys, which are never overwritten. Name another.")
    folder.mkdir(parents=True, exist_ok=True)
    pairs = {role: zmq.curve_keypair() for role in paths}
    publics = {role: public.decode() for role, (public, _) in pairs.items()}
    for role, path in paths.items():
        with open(path, "x", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            json.dump({"for": role, "secret": pairs[role][1].decode(), **publics}, file, indent=1)


def remote_endpoints(address: str, key: Path | None, role: str) -> Endpoints:
    """The hub is at the port that is given, and the view and the archive at the next two."""
    place = re.fullmatch(r"(?:tcp:/+)?([\w.*-]+):(\d{1,5})", address)
    if not place or not 0 < int(place[2]) < 65534:
        raise InputError(f"{address} is not HOST:PORT. Write it as in tcp://192.0.2.1:5600.")
    if key is None:
        raise InputError(f"{address} needs --key {role}.key. Make a pair with: bmiloop keys DIR")
    try:
        content = json.loads(read_text(key, max_bytes=10_000))
        keys = {name: content[name].encode() for name in (RIG, CLIENT, "secret")}
        if zmq.curve_public(keys["secret"]) != keys[role] or {*map(len, keys.values())} != {40}:
            raise ValueError
    except (ValueError, KeyError, TypeError, AttributeError, zmq.ZMQError):
        raise InputError(f"{key} is not a {role}.key from bmiloop keys. Give that file.") from None
    hub, view, archive = (f"tcp://{place[1]}:{int(place[2]) + n}" for n in range(3))
    secrets = {RIG: b"", CLIENT: b""} | {role: keys["secret"]}
    rig, client = (Keys(keys[name], secrets[name]) for name in (RIG, CLIENT))
    return Endpoints(hub, view, rig, client, archive)

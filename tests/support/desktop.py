"""A message bus and an X server of a test's own, in place of a desktop."""

import ctypes
import os
import select
import shutil
import subprocess
from contextlib import ExitStack, contextmanager, suppress
from ctypes.util import find_library
from threading import Event, Thread

from support.needs import require

GNOME, LOGIND = "org.gnome.SessionManager", "org.freedesktop.login1"
SAVER, POWER = "org.freedesktop.ScreenSaver", "org.freedesktop.PowerManagement"
# With no folder of services, so that the bus can start none of this computer's own.
BUS_CONFIG = """<busconfig><listen>unix:path={path}</listen><policy context="default">
<allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/></policy></busconfig>"""


@contextmanager
def serving(*command):
    """Run a server, and give the first line that it prints."""
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield server.stdout.readline().strip()
        finally:
            server.terminate()


class Bus:
    """A bus on which these services take requests to stay awake. `env` leads a process to it."""

    def __init__(self, folder, services, may_block_sleep=True):
        require(shutil.which("dbus-daemon"), "dbus-daemon")
        from jeepney.bus_messages import message_bus
        from jeepney.io.blocking import open_dbus_connection

        self._may_block_sleep, self._stack, self._closed = may_block_sleep, ExitStack(), Event()
        self._holds = []  # what is held, and a function that says whether it still is
        (folder / "bus.conf").write_text(BUS_CONFIG.format(path=folder / "bus"))
        daemon = "dbus-daemon", f"--config-file={folder / 'bus.conf'}", "--print-address"
        address = self._stack.enter_context(serving(*daemon))
        self.env = {f"DBUS_{kind}_BUS_ADDRESS": address for kind in ("SESSION", "SYSTEM")}
        self.env |= {"WAKEPY_FAKE_SUCCESS": "0", "XDG_SESSION_DESKTOP": "mock"}
        self._asking = self._stack.enter_context(open_dbus_connection(address))
        self._serving = self._stack.enter_context(open_dbus_connection(address, enable_fds=True))
        for name in services:
            self._serving.send_and_get_reply(message_bus.RequestName(name))
        (thread := Thread(target=self._serve)).start()
        self._stack.callback(thread.join)

    def held(self):
        return {what for what, stands in self._holds if stands()}

    def close(self):
        self._closed.set()
        self._stack.close()

    def _serve(self):
        from jeepney import MessageType

        while not self._closed.is_set():
            with suppress(TimeoutError):
                call = self._serving.receive(timeout=0.05)
                if call.header.message_type == MessageType.method_call:
                    self._answer(call)

    def _answer(self, call):
        from jeepney import HeaderFields, new_error, new_method_return

        fields = call.header.fields
        service, sender = fields[HeaderFields.destination], fields[HeaderFields.sender]
        if fields[HeaderFields.member] != "Inhibit":
            self._serving.send(new_method_return(call))
        elif service != LOGIND:  # a desktop drops the holds of a client that leaves the bus
            what = f"{service} {call.body[3]}" if service == GNOME else service
            self._holds.append((what, lambda: self._is_connected(sender)))
            self._serving.send(new_method_return(call, "u", (1,)))
        elif "sleep" in call.body[0] and not self._may_block_sleep:
            self._serving.send(new_error(call, "org.freedesktop.DBus.Error.AccessDenied"))
        else:  # logind hands out one end of a pipe, and waits for it to be closed
            ours, theirs = os.pipe()
            self._stack.callback(os.close, ours)
            self._serving.send(new_method_return(call, "h", (theirs,)))
            os.close(theirs)
            self._holds.append((call.body[0], lambda: not select.select([ours], [], [], 0)[0]))

    def _is_connected(self, name):
        from jeepney.bus_messages import message_bus

        return self._asking.send_and_get_reply(message_bus.NameHasOwner(name)).body[0]


@contextmanager
def x_server(saver_after_s):
    """Give the name of a new display, whose screen saver comes on after so long."""
    present = shutil.which("Xvfb") and shutil.which("xset") and find_library("Xss")
    require(present and find_library("xcb-cursor"), "Xvfb, xset, libXss and Qt's libraries for X")
    with serving("Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-noreset") as number:
        subprocess.run(["xset", "-display", f":{number}", "s", str(saver_after_s)], check=True)
        yield f":{number}"


class _SaverInfo(ctypes.Structure):
    _fields_ = (("window", ctypes.c_ulong), ("state", ctypes.c_int), ("rest", ctypes.c_char * 64))


def saver_is_on(display_name):
    x11, xss, info = ctypes.CDLL("libX11.so.6"), ctypes.CDLL("libXss.so.1"), _SaverInfo()
    x11.XOpenDisplay.restype = ctypes.c_void_p
    display = ctypes.c_void_p(x11.XOpenDisplay(display_name.encode()))
    assert xss.XScreenSaverQueryInfo(display, x11.XDefaultRootWindow(display), ctypes.byref(info))
    x11.XCloseDisplay(display)
    return info.state == 1

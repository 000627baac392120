"""What a board prints while it starts. Its numbers are sizes, addresses and settings, and no readings."""

import re

from iotcad.ingest.payloads.values import MAX_FIELDS, Record, Rejected

BANNER = "a board's start-up message"
MAX_LINES = 200  # with numbers, in one banner

# The boot loaders of Espressif's chips, which print on the same port as the program, and the greetings of systems.
_BOOT = re.compile(
    r"""ets\ [A-Z][a-z]{2}\ |ESP-ROM:|Build:[A-Z]|rst:0x|rst\ cause:|configsip:|SPIWP:|clk_drv:|mode:[DQ](?:IO|OUT),
    |(?:load|entry|chksum|csum|Saved\ PC|Backtrace)[:\ ]\ ?0x|(?:ho\ \d+\ )?tail\ \d+(?:\ room\ \d+)?$|Guru\ Meditation
    |[EWI]\ \(\d+\)\ (?:boot|esp_image|cpu_start|app_init|app_start|heap_init|spi_flash|efuse_init|main_task)[\w.]*:
    |\*\*\*\ Booting|U-Boot\ |MicroPython\ v|MPY:\ |Adafruit\ CircuitPython\ |soft\ reboot""",
    re.VERBOSE,
)


class Banner:
    """After a boot loader's line, the banner lasts until a field comes that is known, or that comes a second time."""

    def __init__(self) -> None:
        self._known: set[str] = set()
        self._skipped: list[frozenset[str]] | None = None  # None outside a banner

    def check_line(self, text: str) -> None:
        if _BOOT.match(text):
            self._skipped = [] if self._known else None
            raise Rejected(BANNER)

    def check_record(self, record: Record) -> None:
        if self._skipped is not None:
            names = frozenset(record.fields)
            if self._known.isdisjoint(names) and names not in self._skipped and len(self._skipped) < MAX_LINES:
                self._skipped.append(names)
                raise Rejected(BANNER)
            self._skipped = None
        if len(self._known) < MAX_FIELDS:
            self._known.update(record.fields)

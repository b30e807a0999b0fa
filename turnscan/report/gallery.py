"""A card for each of many fruit, which a few lines of script sort and filter."""

import html
import json
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from turnscan.report.page import Link, Markup, address, anchor, template


@dataclass(frozen=True)
class Card:
    title: Link | str
    status: str
    picture: str | None  # a data URL
    group: str
    lines: Sequence[str]
    links: Sequence[Link]
    values: Mapping[str, float]  # to sort by
    keywords: str  # found by a search, as the card's text is


def gallery(cards: Sequence[Card], traits: Mapping[str, str], grouped_by: str | None) -> Markup:
    """`traits` names the cards' values."""
    known = {key: name for key, name in traits.items() if any(key in card.values for card in cards)}
    values = {
        key: [float(f"{card.values[key]:.6g}") if key in card.values else None for card in cards] for key in known
    }
    filters = _filter("status", "Status", [card.status for card in cards])
    filters += _filter("group", grouped_by.capitalize(), [card.group for card in cards]) if grouped_by else ""
    parts = {"orders": _options(known), "filters": filters, "cards": "\n".join(map(_card, cards))}
    return Markup(template("gallery.html").substitute(parts, values=json.dumps(values, separators=(",", ":"))))


def _filter(key: str, label: str, values: Sequence[str]) -> str:
    choices = {value: f"{value} ({count})" for value, count in Counter(values).items() if value}
    return f'<label>{html.escape(label)} <select data-filter="{key}">{_options({"": "all"} | choices)}</select></label>'


def _options(choices: Mapping[str, str]) -> str:
    return "".join(f'<option value="{html.escape(key)}">{html.escape(text)}</option>' for key, text in choices.items())


def _card(card: Card) -> str:
    picture = f'<img alt="" loading="lazy" src="{card.picture}">' if card.picture else ""
    if isinstance(card.title, Link):
        title, picture = anchor(card.title), f'<a tabindex="-1" href="{address(card.title.target)}">{picture}</a>'
    else:
        title = html.escape(card.title)
    status, group, keywords = map(html.escape, (card.status, card.group, card.keywords))
    lines = "".join(f"<p>{html.escape(line)}</p>" for line in card.lines if line)
    return (
        f'<article data-status="{status}" data-group="{group}" data-keywords="{keywords}"><div>{picture}</div>'
        f"<h3>{title}</h3><p><mark>{status}</mark> {group}</p><output></output>{lines}"
        f"<p>{' '.join(map(anchor, card.links))}</p></article>"
    )

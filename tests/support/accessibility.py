"""axe-core, and what a phone shows without scrolling sideways."""

from functools import cache

from tests.support.processes import npm_file

PHONE = {"width": 390, "height": 844}

_VIOLATIONS = """async (options) =>
    (await axe.run({...options, preload: false, resultTypes: ["violations"]}))
    .violations.filter((each) => ["serious", "critical"].includes(each.impact))
    .flatMap((each) => each.nodes.map((node) => `${each.id}: ${node.html.slice(0, 120)}`))"""
_OF_COLOURS = {"runOnly": ["color-contrast", "link-in-text-block"]}


@cache
def _axe():
    return npm_file("axe-core/axe.min.js").read_text()


def serious_problems(tab):
    """Those of the page that `tab` shows, in the light theme and in the dark one."""
    tab.evaluate(_axe())
    # A colour that is still fading would be judged half-way.
    settle = "document.getAnimations().forEach((each) => each.finish())"
    found = []
    for scheme, options in (("dark", _OF_COLOURS), ("light", {})):
        tab.emulate_media(color_scheme=scheme)
        tab.evaluate(settle)
        found += [f"{tab.url} ({scheme}) {each}" for each in tab.evaluate(_VIOLATIONS, options)]
    return found


def fits_the_screen(tab):
    return tab.evaluate("document.documentElement.scrollWidth <= innerWidth")

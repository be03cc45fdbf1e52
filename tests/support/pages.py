"""The text of a report or of its orders, without a browser."""

import html
import re


def section(path, start, end="</section>"):
    page = path.read_text(encoding="utf-8")
    return page[page.index(start) : page.index(end, page.index(start))]


def words(markup):
    return " ".join(html.unescape(re.sub("<.*?>", " ", markup)).split())


def rows(markup):
    found = (re.findall("<td.*?>(.*?)</td>", row) for row in re.findall("<tr.*?</tr>", markup))
    return [[words(cell) for cell in row] for row in found if row]

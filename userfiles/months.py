"""The names of the months, as programs write them in their user's language."""

from __future__ import annotations

import unicodedata

_ENGLISH = "january february march april may june july august september october november december"
_OTHERS = (
    "januar/jänner februar märz/mrz/maerz april mai juni juli august september oktober november dezember",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre/setiembre octubre noviembre diciembre",
    "janeiro fevereiro março abril maio junho julho agosto setembro outubro novembro dezembro",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "januari februari maart/mrt april mei juni juli augustus september oktober november december",
    "januari februari marts april maj juni juli augusti september oktober november desember",
    "tammikuuta helmikuuta maaliskuuta huhtikuuta toukokuuta kesäkuuta heinäkuuta elokuuta syyskuuta "
    "lokakuuta marraskuuta joulukuuta",
    "stycznia/styczeń lutego/luty marca/marzec kwietnia/kwiecień maja czerwca/czerwiec lipca/lipiec "
    "sierpnia/sierpień września/wrzesień października listopada grudnia/grudzień",
    "ledna/leden února března/březen dubna/duben května/květen června/červen/čvn července/červenec/čvc "
    "srpna/srpen září října/říjen listopadu prosince/prosinec",
    "január február március április május június július augusztus szeptember október november december",
    "ianuarie februarie martie aprilie mai iunie iulie august septembrie octombrie noiembrie decembrie",
    "ocak şubat mart nisan mayıs haziran temmuz ağustos eylül ekim kasım aralık",
    "января/январь февраля/февраль марта апреля/апрель мая/май июня/июнь июля/июль августа "
    "сентября/сентябрь октября/октябрь ноября/ноябрь декабря/декабрь",
    "січня лютого березня квітня травня червня липня серпня вересня жовтня листопада грудня",
    "ιανουαρίου φεβρουαρίου μαρτίου απριλίου μαΐου ιουνίου ιουλίου αυγούστου σεπτεμβρίου οκτωβρίου "
    "νοεμβρίου δεκεμβρίου",
)


def month_number(word: str) -> int:
    """From a name or the start of one. Raises ValueError unless that can be only one month."""
    word = _plain(word)
    for languages in ((_ENGLISH,), _OTHERS):
        names = [
            (name, number)
            for language in languages
            for number, forms in enumerate(_plain(language).split(), 1)
            for name in forms.split("/")
        ]
        numbers = {n for name, n in names if name == word} or {
            n for name, n in names if name.startswith(word)
        }
        if len(numbers) == 1:
            return numbers.pop()
    raise ValueError(word)


def _plain(text: str) -> str:
    letters = unicodedata.normalize("NFD", text.casefold().replace("ı", "i"))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))

"""What a record without an exact model is, and which of its values tell something.

A layout names a record's leading values in PSS/E's order. ``_`` passes over one, and ``_3`` over three.
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from enum import StrEnum

from models.grid.dynamics.dyr.records import number

Told = dict[str, float]


class Family(StrEnum):
    MACHINE = "machine"
    EXCITER = "exciter"
    GOVERNOR = "governor"
    STABILISER = "stabiliser"
    INVERTER = "inverter"  # any part of a wind, solar or battery plant
    COMPENSATOR = "compensator"
    LINK = "link"
    LOAD = "load"
    SHEDDING = "shedding"
    ACCESSORY = "accessory"  # relays, limiters and the like


# The first that fits the start of a name.
_NAMES = {
    Family.ACCESSORY: r"IEEEVC|COMP|REMCMP|CCOMP|MAXEX|MNLEX|[OU]EL|SCL|LCFB|[FV][RT][QG][DT][CP]A|DISTR|"
    r"TIOCR|SLNOS|SLLP|SLYPN|RXR|CIROS|LOEXR|DPDTR|SCGAP|LVS|UVUF|DLSH|OLTC|OLPS|VSWSH|SWS|CSSCS|SVSMO|"
    r"CHSVC|ABBSVC|CRANI|.*AUX|PLNTB",
    Family.SHEDDING: r"LDS|.*UFLS",
    Family.LOAD: r"IEEL|LDFR|CLOD|CMLD|CIM[56W]|EXTL|ACMT|.*BL$",
    Family.LINK: r"CDC|CEEL|CHIG|CHVDC|CMD|CMF|VSCDC|HVDC|MTDC",
    Family.COMPENSATOR: r"CSVGN|CSTAT|CSTCN|SVC|STATCOM",
    Family.INVERTER: r"REGC|REEC|REPC|REGFM|REAX|WT|PV|DER|GEWT|W4G|W4E|CBEST|CSMES|IRRAD|PANEL",
    Family.MACHINE: r"GEN|CGEN|CIMTR|FRECHG",
    Family.STABILISER: r"PSS|STAB|ST2CUT|IEE2ST|IEEEST|IVOST|OSTB|PTIST|BEPSST|SYSST",
    Family.GOVERNOR: r".*GOV|.*GAST|IEEEG|IEESGO|WSIEG|WSHY|WPIDHY|HYG|H6E|CRCMGV|IVOGO|TURCZ|"
    r"TWDM|UR[CG]S|UCBGT",
    Family.EXCITER: r"ES[ADSU]|EX|IEEE[TX]|IEET|IEEX|[AD]C\d|ST\d|SCRX|SEXS|REX|BBSEX|BUDCZ|CELIN|EMAC|URST|"
    r"URHIDT|IVOEX|MEXS",
}

_LAYOUTS = {
    # Machines
    "GENDCO": "td1 td2 tq1 tq2 h d xd xq xd1 xq1 x2 xl s10 s12",
    "GENSAE": "td1 td2 tq2 h d xd xq xd1 x2 xl s10 s12",
    "GENTPJ GENTPF": "td1 td2 tq1 tq2 h d xd xq xd1 xq1 x2 _ xl s10 s12",
    "GENQEC": "_ td1 td2 tq1 tq2 h d xd xq xd1 xq1 x2 _ xl s10 s12",
    "GENTRA": "td1 h d xd xq xd1",
    "GENCLS": "infinite_h d",
    "CIMTR1 CIMTR2 CIMTR3 CIMTR4": "_2 h",
    # Rotating exciters, whose saturation is given at the ceiling
    "IEEET1 IEEET2": "_ ka _5 kf tf _ e1 _ e2",
    "IEEEX1 IEEEX2 EXDC1 EXDC2 ESDC1A ESDC2A": "_ ka _ tb tc _4 kf tf _ e1 _ e2",
    "EXAC1 EXAC1A ESAC1A": "_ tb tc ka _4 kf tf _3 e1 _ e2",
    "EXAC2": "_ tb tc ka _9 kf tf _4 e1 _ e2",
    "ESAC2A": "_ tb tc ka _9 kf tf _3 e1 _ e2",
    "ESAC5A": "_ ka _5 kf tf _2 e1 _ e2",
    "ESAC6A": "_ ka tb tc _15 e1 _ e2",
    "AC8B": "_17 e1 _ e2",
    "DC4B": "_16 e1 _ e2",
    # Static exciters
    "EXST1": "_3 tc tb ka _ e_max e_min _ kf tf",
    "EXAC4 ESAC4A": "_3 tc tb ka _ e_max e_min",
    "ESST1A": "_5 tc tb _2 ka _3 e_max e_min _ kf tf",
    "ESST2A": "_ ka _6 kf tf _2 e_max",
    "EXST2 EXST2A": "_ ka _5 kf tf _3 e_max",
    "ESST3A": "_4 tc tb ka _6 e_max",
    "EXST3": "_3 ka tc tb _7 e_max",
    "IEEET3": "_ ka _4 kf tf _2 e_max",
    "EXPIC1": "_13 e_max e_min",
    "ESST4B": "_13 e_max",
    "SCRX": "_2 ka _ e_min e_max",
    # Steam
    "IEEEG1 WSIEG1 TGOV5": "_2 gain _2 valve_s _2 p_max p_min _ fast_share _ reheat_s",
    "TGOV1D": "droop valve_s p_max p_min lead_s reheat_s _3 base_mw",
    "TGOV2": "droop valve_s p_max p_min fast_share reheat_s",
    "TGOV3": "gain _2 valve_s _2 p_max p_min _ fast_share reheat_s",
    "TGOV4": "gain _2 valve_s _4 fast_share reheat_s",
    "IEESGO IEESGOD": "_2 valve_s _ reheat_s _ gain _2 p_max p_min",
    "CRCMGV": "_2 p_max droop valve_s",
    # Gas and diesel
    "GAST GASTD URGS3T": "droop valve_s fuel_s _3 p_max p_min",
    "GAST2A GAST2AD": "gain _4 fuel_s base_mw _ p_max p_min",
    "GASTWD GASTWDD": "droop _4 fuel_s base_mw _ p_max p_min",
    "GGOV1 GGOV1D": "_2 droop _9 valve_s _2 fuel_s _5 p_max _7 base_mw",
    "DEGOV": "_7 fuel_s p_max p_min",
    "DEGOV1 DEGOV1D": "_8 fuel_s p_max p_min droop",
    "WESGOV WESGOVD": "_2 droop _2 valve_s fuel_s",
    # Hydro
    "HYGOVD": "droop temporary reset_s _ valve_s _ p_max p_min water_s _5 base_mw",
    "HYGOV2 HYGOV2D": "_8 water_s reset_s temporary droop _ p_max p_min",
    "IEEEG2": "gain _3 p_max p_min water_s",
    "IEEEG3 IEEEG3D": "valve_s _3 p_max p_min droop temporary reset_s water_s",
    "PIDGOV PIDGOVD": "_ droop _13 p_max p_min _ water_s",
    "WPIDHY WPIDHYD": "_ droop _9 water_s p_max p_min",
    "WSHYDD WSHYGP": "_7 droop _5 p_max p_min",
    # Stabilisers
    "IEEEST": "input _7 t1 t2 t3 t4 washout_lead_s washout_s ks v_max v_min",
    "ST2CUT IEE2ST": "input _3 ks _3 washout_lead_s washout_s t1 t2 t3 t4 _2 v_max v_min",
    "PSS2A": "_6 washout_s _9 ks t1 t2 t3 t4 v_max v_min",
    "PSS2B": "_6 washout_s _9 ks t1 t2 t3 t4 _6 v_max v_min",
    "PSS1A": "input _3 t1 t2 t3 t4 washout_s _ ks v_max v_min",
    "STAB1": "ks_per_s washout_s t1_t2 t2 t3_t4 t4 v_max",
    # Wind, solar and batteries
    "REGCA": "_7 fade_start fade_end",
    "REECA": "_2 q_loop v_loop _ p_priority dip_pu _4 dip_gain _7 q_max q_min _8 "
    "ramp_up ramp_down p_max p_min i_max order_s",
    "REECB REECC": "_2 q_loop v_loop p_priority dip_pu _4 dip_gain _4 q_max q_min _7 "
    "ramp_up ramp_down p_max p_min i_max order_s",
    "REPCA REPCTA": "_4 line_drop holds_voltage responds _8 slope _4 plant_q_max plant_q_min kp ki _ "
    "under over _2 plant_p_max plant_p_min plant_s down_gain up_gain",
    "DERA": "_ responds p_priority _7 dip_gain _3 down_gain up_gain under over _2 p_max p_min "
    "ramp_up ramp_down order_s kp ki i_max",
    # Static compensators
    "CSVGN1 CSVGN3 CSVGN4": "gain _6 reactor_max reactor_min capacitor_mvar",
    "CSVGN5 CSVGN6": "_6 gain _ q_max _2 q_min",
    "CSTATT": "_5 slope _2 q_max q_min",
    # Loads
    "IEEL": "a1 a2 a3 a4 a5 a6 p_frequency q_frequency n1 n2 n3 n4 n5 n6",
}


def _names(layout: str) -> list[str]:
    return [
        name for word in layout.split() for name in (["_"] * int(word[1:] or 1) if word[0] == "_" else [word])
    ]


_BY_MODEL = {model: _names(layout) for models, layout in _LAYOUTS.items() for model in models.split()}


def family_of(model: str) -> Family | None:
    return next((family for family, start in _NAMES.items() if re.match(start, model)), None)


def layout_of(model: str) -> list[str]:
    """Empty if it is not known. A model that began as a user's may have U and a version after its name."""
    return _BY_MODEL.get(model) or _BY_MODEL.get(re.sub(r"U\d?$|\d$", "", model)) or []


def told_by(model: str, values: Sequence[str]) -> Told:
    """What the record tells. One that is too short for the layout is of another form, and tells nothing."""
    names = layout_of(model)
    if len(values) < len(names):
        return {}
    found = ((name, number(text)) for name, text in zip(names, values, strict=False) if name != "_")
    return {name: value for name, value in found if value is not None and math.isfinite(value)}

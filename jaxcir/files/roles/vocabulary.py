"""The words of field tables. `headings.py` has the grammar that puts them together."""


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# A heading that is one of these, but for fillers and units, has that role. Spaces are left out.
WHOLE_HEADINGS = {
    "event": _words("event"),
    "effort": _words("effort"),
    "occasion": _words("occasion"),
    "pass": _words("pass run sweep"),
    "class": _words("class"),
    "total": _words("total totals sum"),
    # Each value of these is its own population.
    "site": _words("site station location stream river creek reach section lake pond plot"),
    "species": _words("species spp sp taxon taxa commonname scientificname"),
    # These often tell populations apart, but need not.
    "place": _words(
        "transect quadrat stratum strata basin watershed catchment waterbody water tributary locality loc grid zone "
        "block segment unit visit"
    ),
    "trait": _words("sex age stage lifestage lifehistory maturity origin cohort group bin sizebin sizeclass ageclass"),
    "time": _words("date day night week month year yr time season doy dayofyear julianday julian datetime timestamp"),
    "id": _words("id uid key tag pit record row obs trap net"),
    "remark": _words("note notes comment comments remark remarks observer observers crew gear method weather"),
    # The columns of habitat use and of catch-survey analysis.
    "region": _words("region habitat"),
    "cpue": _words("cpue"),
    "variance": _words("variance var"),
    "se": _words("se standarderror stderr"),
    "size": _words("size"),
    "recruited": _words("recruited fullyrecruited"),
    "prerecruits": _words("prerecruits prerecruit"),
    "recruits": _words("recruits recruit"),
    "postrecruits": _words("postrecruits postrecruit"),
    "natural_mortality": _words("naturalmortality"),
}
ROLE_OF_WORD = {word: role for role, words in WHOLE_HEADINGS.items() for word in words}

# Of the remarks, those that tell neither places nor methods apart.
NOTES = WHOLE_HEADINGS["remark"] - {"gear", "method"}

NUMBER = _words("n no nr num number numbers #")
IDENTIFIER = _words("id name code type key")
COUNT = NUMBER | _words("count counts catch catches caught captured captures individuals abundance qty quantity")
# Words that may go with a count and leave it the count of everything.
ANY_ANIMAL = _words("fish fishes animals of removed collected seen observed")

# Numbered columns with one of these words are passes, such as "Run 2".
PASS = _words("pass run sweep set haul shock round removal depletion catch")
# "catch1" and "catch2" could also be two classes.
SURE_PASS = PASS - {"catch"}
# A column with one of these as its last word is the pass, if its values are 1, 2, 3 and so on.
MAYBE_PASS = SURE_PASS | _words("trial sample occasion interval rep replicate")
# Numbered columns with one of these words are classes, such as "age1".
CLASS = _words("age size class stage instar type group sp species cohort length year yr + < >")

ORDINAL_WORDS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth", "tenth")
_CARDINALS = ("one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")
_ROMAN = ("i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x")
ORDINALS = {word: number for words in (ORDINAL_WORDS, _CARDINALS, _ROMAN) for number, word in enumerate(words, 1)}

DURATION = _words("seconds secs sec minutes mins min hours hrs hr days nights duration")
EXERTION = DURATION | _words(
    "nets traps pots hooks hauls tows sets lifts anglers hunters boats trips soak shock netters anodes"
)
MASS = _words("g kg mg grams lb lbs oz tons tonnes")
LENGTH = _words("mm cm km in inch inches ft feet meters metres miles")
AREA = _words("area ha hectares acres")
# Of the places, those whose area is the land that drains to a site, and not the water that was fished.
DRAINAGES = _words("basin watershed catchment")
# Units that are also letters for classes, such as m for males, count only after a word that they could measure.
LETTER_UNITS = _words("m s h c f v a w l t")

RATE = _words("cpue cpe cpua rate density percent pct proportion prop ratio %")
# No class is named with these.
MEASUREMENT = _words(
    "temperature temp ° degrees celsius voltage volts volt amperage amps amp watts power hz hertz frequency freq duty "
    "conductivity cond ph oxygen salinity turbidity discharge velocity gradient slope elevation elev altitude latitude "
    "longitude lat lon easting northing utm rivermile rkm biomass mean avg average median cumulative cum estimate est "
    "sd cv ci lci uci secchi visibility substrate canopy rainfall humidity"
)
# A class may be, as in "legal length" or "SL" for sublegal.
DIMENSION = _words(
    "length len weight mass width depth height distance diameter volume flow current cover wind tl fl sl wt do ec"
)
# What may go with a dimension and leave no doubt that it is one.
QUALIFIERS = _words(
    "total fork standard body carapace wet wetted dry channel bankfull surface air max min maximum minimum sampled "
    "fished fishing electrofishing tow ef start end sampling survey per pulse passes"
)

# The short words that are written onto others with no space and no capital, as in "siteid".
SHORT_PARTS = _words("id no nr num ef of mm cm kg wt run set day age bin sec min max avg air wet per net tag spp")

KNOWN = frozenset([*ROLE_OF_WORD, *ORDINAL_WORDS]).union(
    COUNT, IDENTIFIER, ANY_ANIMAL, MAYBE_PASS, EXERTION, MASS, LENGTH, AREA, RATE, MEASUREMENT, DIMENSION, QUALIFIERS
)

//! The currencies, and the percent sign, that may stand beside a number.

const SIGNS: &str = "$€£¥￥₹₩₽₺₪₫₴₱₦฿₸₡₲₵₾₼₭₮円元원";
/// ISO 4217 and `RMB`, without `KGS` and `CUP`, which more often measure something else.
const CODES: &str = "AED AFN ALL AMD ANG AOA ARS AUD AWG AZN BAM BBD BDT BGN BHD BIF BMD BND BOB BRL \
    BSD BTN BWP BYN BZD CAD CDF CHF CLP CNY COP CRC CVE CZK DJF DKK DOP DZD EGP ERN ETB EUR FJD \
    GBP GEL GHS GIP GMD GNF GTQ GYD HKD HNL HRK HTG HUF IDR ILS INR IQD IRR ISK JMD JOD JPY KES \
    KHR KMF KRW KWD KYD KZT LAK LBP LKR LRD LSL LYD MAD MDL MGA MKD MMK MNT MOP MRU MUR MVR MWK MXN \
    MYR MZN NAD NGN NIO NOK NPR NZD OMR PAB PEN PGK PHP PKR PLN PYG QAR RMB RON RSD RUB RWF SAR SBD \
    SCR SDG SEK SGD SOS SRD SSP SYP SZL THB TJS TMT TND TOP TRY TTD TWD TZS UAH UGX USD UYU UZS VES \
    VND VUV WST XAF XCD XOF XPF YER ZAR ZMW";
/// A longer one comes before any that it starts or ends with.
const BEFORE: &[&str] = &[
    "Rs.", "Rs", "Rp.", "Rp", "RM", "R", "S/.", "S/", "SFr.", "Fr.", "Ksh", "KSh", "kr. ", "Kr. ",
    "kr", "Kr", "zł", "Kč", "Ft",
];
const AFTER: &[&str] = &[
    "kr.", "kr", "Kr.", "Kr", "zł", "Kč", "Ft", "lei", "Lei", "TL", "kn", "Fr.", "руб.", "руб",
    "р.", "грн.", "грн", "лв.", "лв", "din", "đ", "Euro", "euro", "euros", "%",
];

pub(crate) const PERCENT: &str = "%";

/// Splits the unit from either end of a text, and gives the rest and the unit.
pub(crate) fn split(text: &str) -> Option<(&str, &str)> {
    let before = |length: usize| (&text[length..], text[..length].trim_end());
    let after = |length: usize| text.split_at(text.len() - length);
    let sign = |sign: Option<char>| {
        sign.filter(|sign| SIGNS.contains(*sign))
            .map(char::len_utf8)
    };
    let is_code =
        |word: &&str| word.bytes().all(|byte| byte.is_ascii_uppercase()) && CODES.contains(word);
    let is_letter = |byte: &u8| byte.is_ascii_uppercase();

    // Dollars often name their country: `US$`, `R$`.
    let country = text.bytes().take(3).take_while(is_letter).count();
    if text[country..].starts_with('$') {
        return Some(before(country + 1));
    }
    // The point of `kr.50` may be the abbreviation's or the number's.
    let opens = |word: &&&str| {
        text.strip_prefix(**word)
            .is_some_and(|rest| !rest.starts_with('.'))
    };
    let closes = |word: &&&str| text.ends_with(**word);
    let last_three = || text.get(text.len().checked_sub(3)?..);
    let first = sign(text.chars().next())
        .or_else(|| text.get(..3).filter(is_code).map(str::len))
        .or_else(|| BEFORE.iter().find(opens).map(|word| word.len()));
    let last = || {
        sign(text.chars().next_back())
            .or_else(|| last_three().filter(is_code).map(str::len))
            .or_else(|| AFTER.iter().find(closes).map(|word| word.len()))
    };
    first.map(before).or_else(|| last().map(after))
}

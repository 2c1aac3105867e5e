//! Parses and formats decimal numbers without going through a float, so that no digit is lost.
//!
//! Arrow stores a decimal as an *unscaled* integer, which is the number times ten to the power of
//! the column's scale. At scale 2, 1.5 is stored as 150.

/// The most digits that Arrow's 128-bit decimal type can hold.
pub const MAX_PRECISION: u8 = 38;

/// A decimal number taken apart. Its magnitude is `digits` times ten to the power of `exponent`.
struct Parts {
    is_negative: bool,
    digits: String,
    exponent: i32,
}

impl Parts {
    /// Accepts an optional sign, digits with an optional point, and an optional exponent.
    fn parse(text: &str) -> Option<Self> {
        let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
        let unsigned = mantissa.strip_prefix(['-', '+']).unwrap_or(mantissa);
        let (integer, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));

        let digits = [integer, fraction].concat();
        if digits.is_empty() || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
            return None;
        }

        let fraction_length = i32::try_from(fraction.len()).ok()?;
        let exponent = exponent.parse::<i32>().ok()?.checked_sub(fraction_length)?;
        Some(Self { is_negative: mantissa.starts_with('-'), digits, exponent })
    }
}

/// Whether `text` is a number written in digits, of any length. `NaN` and `Infinity` are not.
pub fn is_decimal(text: &str) -> bool {
    Parts::parse(text).is_some()
}

/// Parses `text` into the unscaled integer of a `decimal(precision, scale)`. Returns `None` if it is
/// not a number, is too large, or would have to be rounded.
pub fn parse_unscaled(text: &str, precision: u8, scale: u8) -> Option<i128> {
    let Parts { is_negative, digits, exponent } = Parts::parse(text)?;
    let significant = digits.trim_end_matches('0');
    if significant.is_empty() {
        return Some(0);
    }

    let trailing_zeros = (digits.len() - significant.len()) as i64;
    let shift = i64::from(exponent) + i64::from(scale) + trailing_zeros;
    // A negative shift would drop a digit that is not zero.
    let shift = u32::try_from(shift).ok()?;
    let magnitude = significant.parse::<i128>().ok()?.checked_mul(10i128.checked_pow(shift)?)?;

    if magnitude >= 10i128.checked_pow(precision.into())? {
        return None;
    }
    Some(if is_negative { -magnitude } else { magnitude })
}

/// Formats an unscaled integer as a decimal. The integer is given as text, so that this works for
/// Arrow's 256-bit decimals too. A negative scale appends zeros.
pub fn format_unscaled(unscaled: &str, scale: i32) -> String {
    let places = scale.unsigned_abs() as usize;
    if scale <= 0 {
        return format!("{unscaled}{}", "0".repeat(places));
    }

    let (sign, digits) = match unscaled.strip_prefix('-') {
        Some(digits) => ("-", digits),
        None => ("", unscaled),
    };
    let padded = format!("{digits:0>width$}", width = places + 1);
    let (integer, fraction) = padded.split_at(padded.len() - places);
    format!("{sign}{integer}.{fraction}")
}

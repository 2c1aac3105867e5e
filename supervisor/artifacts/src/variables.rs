//! Expands environment variables in configuration files, in the `${env.NAME}` syntax of Maven's `settings.xml`.

/// Replaces each `${env.NAME}` with the value of that variable, and fails if it is not set.
///
/// A value is not expanded again, and a `${env.` with no closing brace is left as it is.
pub fn expand_variables(text: &str) -> Result<String, String> {
    let mut expanded = String::new();
    let mut remaining = text;
    while let Some((literal, from_name)) = remaining.split_once("${env.")
        && let Some((name, after_brace)) = from_name.split_once('}')
    {
        let value = std::env::var(name).map_err(|_| format!("the environment variable {name} is not set"))?;
        expanded += literal;
        expanded += &value;
        remaining = after_brace;
    }
    Ok(expanded + remaining)
}

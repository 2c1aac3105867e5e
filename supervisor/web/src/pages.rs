//! What a browser loads with no token: the console, the OpenAPI document, and its viewer.
//!
//! All files are embedded in the executable, so the pages need neither an installation folder nor the
//! internet. A new file of the console must be added to [`CONSOLE_FILES`].

use crate::state::GatewayState;
use axum::Router;
use axum::http::header::{CONTENT_SECURITY_POLICY, CONTENT_TYPE};
use axum::middleware::map_response;
use axum::response::Response;
use axum::routing::{MethodRouter, get};
use utoipa::openapi::OpenApi;
use utoipa_swagger_ui::{Config, SwaggerUi};

/// This requires trusted types and allows no policy for them, so the browser refuses to parse any string as markup.
const CONSOLE_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types 'none'";

const VIEWER_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; \
    img-src 'self' data:; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

/// Expands to the URL path and the content of each named file in `console/`.
macro_rules! embed {
    ($($name:literal),+ $(,)?) => {
        [$((concat!("/console/", $name), include_str!(concat!("../console/", $name)))),+]
    };
}

const CONSOLE_FILES: &[(&str, &str)] = &embed![
    "actions.js",
    "api.js",
    "chart.js",
    "components.js",
    "container.js",
    "dependencies.js",
    "dom.js",
    "events.js",
    "fields.js",
    "form.js",
    "format.js",
    "history.js",
    "icon.svg",
    "live.js",
    "log.js",
    "main.js",
    "overview.js",
    "schema.js",
    "sign-in.js",
    "style.css",
    "theme.js",
    "typed-actions.js",
    "uri.js",
    "widgets.js",
];

pub fn routes(document: OpenApi) -> Router<GatewayState> {
    console().merge(api_viewer(document))
}

fn console() -> Router<GatewayState> {
    let mut router = Router::new().route("/", console_file("index.html", include_str!("../console/index.html")));
    for (path, content) in CONSOLE_FILES {
        router = router.route(path, console_file(path, content));
    }
    router
}

fn console_file(path: &str, content: &'static str) -> MethodRouter<GatewayState> {
    let media_type = match path.rsplit('.').next() {
        Some("js") => "text/javascript; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/html; charset=utf-8",
    };
    get(async move || ([(CONTENT_TYPE, media_type), (CONTENT_SECURITY_POLICY, CONSOLE_POLICY)], content))
}

/// Serves the OpenAPI document, and Swagger UI to view it.
fn api_viewer(document: OpenApi) -> Router<GatewayState> {
    // By default, the viewer would send the document's address to a validator on the internet.
    let config = Config::from("../openapi.json").use_base_layout().validator_url("none");
    let viewer = Router::from(SwaggerUi::new("/docs").url("/openapi.json", document).config(config));
    viewer.layer(map_response(async |response: Response| ([(CONTENT_SECURITY_POLICY, VIEWER_POLICY)], response)))
}

/* Just enough JSON to find one string in an object, so that the example needs no library. Other
 * members are skipped, and not fully validated.
 *
 * Each function reads from the front of `rest`, and advances it past what it has consumed. Those that
 * can fail return 0 on failure. */
#ifndef HELLO_JSON_H
#define HELLO_JSON_H

#include <bulkhead.h>
#include <ctype.h>

static void json_advance(bulkhead_slice *rest, size_t count) {
    rest->ptr += count;
    rest->len -= count;
}

/* Skips white space, and returns the next byte without consuming it, or -1 at the end. */
static int json_peek(bulkhead_slice *rest) {
    while (rest->len && isspace(*rest->ptr)) json_advance(rest, 1);
    return rest->len ? *rest->ptr : -1;
}

/* Consumes the next byte if it is `byte`. */
static int json_consume(bulkhead_slice *rest, int byte) {
    if (byte < 0 || json_peek(rest) != byte) return 0;
    json_advance(rest, 1);
    return 1;
}

/* Consumes a string, and sets `text` to what is between its quotes. */
static int json_string(bulkhead_slice *rest, bulkhead_slice *text) {
    size_t index;
    size_t hex_digits_left = 0;
    int is_after_backslash = 0;
    if (!json_consume(rest, '"')) return 0;

    for (index = 0; index < rest->len && rest->ptr[index] >= ' '; index++) {
        const int byte = rest->ptr[index];
        if (hex_digits_left) {
            if (!isxdigit(byte)) return 0;
            hex_digits_left--;
        } else if (is_after_backslash) {
            if (!strchr("\"\\/bfnrtu", byte)) return 0;
            is_after_backslash = 0;
            hex_digits_left = byte == 'u' ? 4 : 0;
        } else if (byte == '"') {
            text->ptr = rest->ptr;
            text->len = index;
            json_advance(rest, index + 1);
            return 1;
        } else {
            is_after_backslash = byte == '\\';
        }
    }
    return 0;
}

/* Consumes everything up to the comma or the brace that ends a member. */
static int json_skip_value(bulkhead_slice *rest) {
    size_t depth = 0;
    for (;;) {
        const int byte = json_peek(rest);
        if (byte < 0) return 0;
        if (!depth && (byte == ',' || byte == '}' || byte == ']')) return 1;

        if (byte == '"') {
            bulkhead_slice ignored;
            if (!json_string(rest, &ignored)) return 0;
        } else {
            if (byte == '{' || byte == '[') depth++;
            if (byte == '}' || byte == ']') depth--;
            json_advance(rest, 1);
        }
    }
}

/* Sets `value` to the string that the object in `rest` has under `key`, with its escapes left in. */
static int json_string_member(bulkhead_slice rest, const char *key, bulkhead_slice *value) {
    int is_found = 0;
    if (!json_consume(&rest, '{')) return 0;

    do {
        bulkhead_slice name;
        if (!json_string(&rest, &name) || !json_consume(&rest, ':')) return 0;
        if (name.len == strlen(key) && memcmp(name.ptr, key, name.len) == 0) {
            if (!json_string(&rest, value)) return 0;
            is_found = 1;
        } else if (!json_skip_value(&rest)) {
            return 0;
        }
    } while (json_consume(&rest, ','));
    return is_found && json_consume(&rest, '}') && json_peek(&rest) < 0;
}

#endif

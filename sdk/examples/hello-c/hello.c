/* The smallest plugin in C, which also compiles as C++:
 *
 *     cc -shared -fPIC -I sdk/c -o libhello-c.so sdk/examples/hello-c/hello.c
 */
#include <bulkhead.h>
#include <stdlib.h>

#include "json.h"

static const bulkhead_host *host;

static void greet(void *data, bulkhead_call *call, bulkhead_slice input) {
    static const char prefix[] = "\"Hello, ";
    static const char suffix[] = "!\"";
    const size_t prefix_len = sizeof prefix - 1;
    const size_t suffix_len = sizeof suffix - 1;
    bulkhead_slice name;
    bulkhead_slice greeting;
    uint8_t *bytes;
    (void)data;

    if (!json_string_member(input, "name", &name)) {
        host->fail(call, BULKHEAD_INVALID, bulkhead_text("the input must be JSON like {\"name\": \"Ada\"}"));
        return;
    }

    greeting.len = prefix_len + name.len + suffix_len;
    bytes = (uint8_t *)malloc(greeting.len);
    if (!bytes) {
        host->fail(call, BULKHEAD_PLUGIN_ERROR, bulkhead_text("out of memory"));
        return;
    }
    /* The name still has its escapes, so it can go straight into another JSON string. */
    memcpy(bytes, prefix, prefix_len);
    memcpy(bytes + prefix_len, name.ptr, name.len);
    memcpy(bytes + prefix_len + name.len, suffix, suffix_len);
    greeting.ptr = bytes;

    host->reply(call, greeting);
    free(bytes);
}

static uint32_t start(const bulkhead_host *table, bulkhead_setup *setup) {
    bulkhead_action action = {sizeof action, BULKHEAD_IDEMPOTENT, bulkhead_text("greet"), greet, NULL};
    host = table;
    host->add_action(setup, &action);
    return BULKHEAD_OK;
}

BULKHEAD_PLUGIN(start)

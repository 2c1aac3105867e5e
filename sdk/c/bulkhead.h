/* The C ABI of a Bulkhead plugin. Usable from C99 and C++11.
 *
 * A plugin is a shared library that exports `bulkhead_plugin`. The host calls its start function
 * with a table of functions, through which the plugin registers its actions:
 *
 *     static const bulkhead_host *host;
 *
 *     static void echo(void *data, bulkhead_call *call, bulkhead_slice input) {
 *         host->reply(call, input);
 *     }
 *
 *     static uint32_t start(const bulkhead_host *table, bulkhead_setup *setup) {
 *         bulkhead_action action = {sizeof action, 0, bulkhead_text("echo"), echo, NULL};
 *         host = table;
 *         host->add_action(setup, &action);
 *         return BULKHEAD_OK;
 *     }
 *
 *     BULKHEAD_PLUGIN(start)
 *
 * Memory never changes owner: a slice is valid until the function it was passed to returns. No C++
 * exception may leave a function that the host calls.
 *
 * Every struct begins with its size. Later releases append fields, and a host loads every ABI
 * version up to its own, so a plugin built on this header keeps loading.
 */
#ifndef BULKHEAD_H
#define BULKHEAD_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#ifdef __cplusplus
extern "C" {
#endif

#define BULKHEAD_ABI_VERSION 1u

/* Statuses. */
#define BULKHEAD_OK 0u
#define BULKHEAD_PLUGIN_ERROR 1u /* The plugin failed. Unknown values mean this too. */
#define BULKHEAD_INVALID 2u      /* The input is wrong. */
#define BULKHEAD_NOT_FOUND 3u    /* What was asked for does not exist. */
#define BULKHEAD_CANCELLED 4u    /* The caller went away. */
#define BULKHEAD_TIMEOUT 5u      /* The deadline passed. */
#define BULKHEAD_TOO_LARGE 6u    /* A payload is over the container's limit. */

/* Flags of an action. */
#define BULKHEAD_STREAMING 1u    /* It answers with `emit`, any number of times. */
#define BULKHEAD_IDEMPOTENT 2u   /* A call that a crash interrupts may be sent once more. */
#define BULKHEAD_NON_BLOCKING 4u /* It never waits, so it may run on the thread that serves the socket. */
/* Its input is a configuration. The supervisor first gives it to the action `$dependencies`, which
 * answers with a JSON array of coordinates, and runs the call in a process that has them. */
#define BULKHEAD_CONFIGURED 8u

/* Levels of `log`. */
#define BULKHEAD_LOG_ERROR 1u
#define BULKHEAD_LOG_WARN 2u
#define BULKHEAD_LOG_INFO 3u
#define BULKHEAD_LOG_DEBUG 4u
#define BULKHEAD_LOG_TRACE 5u

/* Borrowed bytes. Text is UTF-8, with no terminating NUL. `ptr` may be null when `len` is 0. */
typedef struct bulkhead_slice {
    const uint8_t *ptr;
    size_t len;
} bulkhead_slice;

/* An opaque handle to a start. Valid until the start function returns, on that thread. */
typedef struct bulkhead_setup bulkhead_setup;

/* An opaque handle to a call. Valid until its handler returns, on any thread. */
typedef struct bulkhead_call bulkhead_call;

/* Runs one call, on any thread and concurrently with others. The call ends when the handler returns. */
typedef void (*bulkhead_handler)(void *data, bulkhead_call *call, bulkhead_slice input);

/* Receives the results of a host function. Each result comes with BULKHEAD_OK, and a failure comes as
 * its status and its message. Calls to a sink may be on other threads, but they never overlap, and none
 * is made after the host function has returned. Return anything but BULKHEAD_OK to ask for no more. */
typedef uint32_t (*bulkhead_sink)(void *data, uint32_t status, bulkhead_slice bytes);

typedef struct bulkhead_action {
    uint32_t size; /* sizeof(bulkhead_action) */
    uint32_t flags;
    bulkhead_slice name;
    bulkhead_handler handler;
    void *data; /* Passed to the handler. */
} bulkhead_action;

/* The functions that the host offers a plugin. The table stays valid as long as the process. */
typedef struct bulkhead_host {
    uint32_t size;
    uint32_t abi_version;
    uint64_t features; /* No bit is defined. */

    /* Registers an action. */
    void (*add_action)(bulkhead_setup *setup, const bulkhead_action *action);
    /* Registers a function that runs when the process is stopped gracefully. */
    void (*on_stop)(bulkhead_setup *setup, void (*hook)(void *data), void *data);
    /* Fails the start, with a message that says why. */
    void (*refuse)(bulkhead_setup *setup, bulkhead_slice message);

    /* Sets the call's reply. Without it the reply is empty. */
    void (*reply)(bulkhead_call *call, bulkhead_slice output);
    /* Sends one item of a streaming action, waiting while the reader is behind. After any status
     * but BULKHEAD_OK the handler should return. */
    uint32_t (*emit)(bulkhead_call *call, bulkhead_slice item);
    /* Fails the call with a status. Only the first failure is kept. */
    void (*fail)(bulkhead_call *call, uint32_t status, bulkhead_slice message);
    /* BULKHEAD_OK while someone waits for the answer, then BULKHEAD_CANCELLED or BULKHEAD_TIMEOUT. */
    uint32_t (*check)(bulkhead_call *call);
    /* Microseconds until the call's deadline. Each item that a stream sends extends its deadline. */
    uint64_t (*remaining_micros)(bulkhead_call *call);

    /* Writes to the container's log. */
    void (*log)(uint32_t level, bulkhead_slice message);
    /* The address of a symbol in one dependency, or in any of the container's libraries when
     * `dependency` is empty. Null if there is none. */
    void *(*symbol)(bulkhead_slice dependency, bulkhead_slice name);

    /* Registers a provider of an interface and, unless `action` is null, one of its actions. */
    void (*add_provider)(bulkhead_setup *setup, bulkhead_slice interface, bulkhead_slice name,
                         const bulkhead_action *action);
    /* Passes the name of each provider of an interface to `sink`, in search order. */
    uint32_t (*providers)(bulkhead_slice interface, bulkhead_sink sink, void *data);
    /* Runs a provider's action on this thread, and passes its reply or items to `sink`. It shares
     * the deadline of the call that this thread is handling. */
    uint32_t (*call_provider)(bulkhead_slice interface, bulkhead_slice name, bulkhead_slice action,
                              bulkhead_slice input, bulkhead_sink sink, void *data);
    /* Passes the bytes of up to `most` resources of this name to `sink`, in search order. */
    uint32_t (*resources)(bulkhead_slice name, size_t most, bulkhead_sink sink, void *data);

    /* Runs a function of the application that made the call, waits for it within the call's
     * deadline, and passes its reply to `sink`. If the function fails, the call itself does not. */
    uint32_t (*callback)(bulkhead_call *call, bulkhead_slice name, bulkhead_slice input, bulkhead_sink sink,
                         void *data);
} bulkhead_host;

/* Registers what a library offers. Returns BULKHEAD_OK, or anything else to fail the start. */
typedef uint32_t (*bulkhead_start)(const bulkhead_host *host, bulkhead_setup *setup);

typedef struct bulkhead_description {
    uint32_t size; /* sizeof(bulkhead_description) */
    uint32_t abi_version;
    uint64_t features; /* No bit is defined. */
    bulkhead_start start;
} bulkhead_description;

/* The entry point of a module. What it returns must stay valid as long as the process. */
__attribute__((visibility("default"))) const bulkhead_description *bulkhead_plugin(void);

/* The entry point of a library that offers providers, in the module or a dependency. These are
 * started before the plugin, in the order they are searched. */
__attribute__((visibility("default"))) const bulkhead_description *bulkhead_providers(void);

#define BULKHEAD_ENTRY_(entry, start)                                                                                  \
    const bulkhead_description *entry(void) {                                                                          \
        static const bulkhead_description description = {sizeof description, BULKHEAD_ABI_VERSION, 0, start};          \
        return &description;                                                                                           \
    }

/* Defines `bulkhead_plugin`, given the start function. */
#define BULKHEAD_PLUGIN(start) BULKHEAD_ENTRY_(bulkhead_plugin, start)

/* Defines `bulkhead_providers`, given the start function. */
#define BULKHEAD_PROVIDERS(start) BULKHEAD_ENTRY_(bulkhead_providers, start)

/* A C string as a slice. */
static inline bulkhead_slice bulkhead_text(const char *text) {
    bulkhead_slice slice = {(const uint8_t *)text, strlen(text)};
    return slice;
}

#ifdef __cplusplus
}
#endif

#endif

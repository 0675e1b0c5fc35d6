/* A Pulsebed core: each node has its entries committed by a quorum of echoes.
 *
 * It reads one JSON request a line, and answers each with one JSON line. It has no socket and no
 * clock of its own. Print anything else to stderr. Past flat messages, use a JSON library. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static char line[1 << 16];
static long long n, f, cycle_ns;
/* The numbers of this node's last entry, and of the last that it echoed for each node. The testbed
 * may corrupt them; a name that ends in _ns is a time. */
static long long proposed, echoed[128], due_ns;
/* By owner, each node's last echo. It is left out of the state, so the testbed cannot corrupt it. */
static struct { long long number, value; } echoes[128][128];

#define IS(op) strstr(line, "\"op\":\"" op "\"")
#define AFTER(key) (strstr(line, "\"" key "\":") + strlen(key) + 3)
#define NUMBER(key) strtoll(AFTER(key), NULL, 10)

static void print_list(const char *key, const long long *list) {
    printf("\"%s\":", key);
    for (int id = 0; id < n; id++) printf("%c%lld", id ? ',' : '[', list[id]);
    printf("]");
}

static void read_list(char *rest, long long *list) {
    for (int id = 0; id < n; id++) list[id] = strtoll(rest + 1, &rest, 10);
}

static void print_numbers(const char *key) {
    printf("\"%s\":{\"proposed\":%lld,\"due_ns\":%lld,", key, proposed, due_ns);
    print_list("echoed", echoed);
    printf("},");
}

static void read_numbers(void) {
    proposed = NUMBER("proposed"), due_ns = NUMBER("due_ns");
    read_list(AFTER("echoed"), echoed);
}

/* After a restart it must not use a number twice, so it stores them before it speaks. */
static void tell_all(const char *type, long long owner, long long number, long long value) {
    print_numbers("store");
    printf("\"send\":[{\"to\":\"all\",\"message\":");
    printf("{\"type\":\"%s\",\"owner\":%lld,\"number\":%lld,\"value\":%lld}}],", type, owner, number, value);
}

static void hear(long long from, long long owner, long long number, long long value) {
    if (strstr(line, "\"entry\"")) {
        if (number > echoed[from]) tell_all("echo", from, echoed[from] = number, value);
    } else if (0 <= owner && owner < n && number > 0) {
        echoes[owner][from].number = number, echoes[owner][from].value = value;
        int alike = 0;
        for (int id = 0; id < n; id++) alike += echoes[owner][id].number == number && echoes[owner][id].value == value;
        /* Two such quorums share a correct node, which echoes one value for each number. */
        if (alike == n - f) printf("\"commit\":{\"key\":[%lld,%lld],\"value\":%lld},", owner, number, value);
    }
}

int main(void) {
    long long me = 0;
    while (fgets(line, sizeof line, stdin)) {
        long long now_ns = NUMBER("now_ns");
        printf("{");
        if (IS("init")) {
            me = NUMBER("id"), n = NUMBER("n"), f = NUMBER("f"), cycle_ns = NUMBER("cycle_ns");
            proposed = 0, due_ns = now_ns + cycle_ns;
            memset(echoed, 0, sizeof echoed), memset(echoes, 0, n * sizeof *echoes);
            if (strstr(line, "\"stored\":")) read_numbers();
        } else if (IS("timer")) {
            if (now_ns >= due_ns) due_ns = now_ns + cycle_ns, tell_all("entry", me, ++proposed, now_ns % 1000);
            printf("\"wake_ns\":%lld,", due_ns);
        } else if (IS("message")) {
            hear(NUMBER("from"), NUMBER("owner"), NUMBER("number"), NUMBER("value"));
        } else if (IS("get_state")) {
            print_numbers("state");
        } else if (IS("set_state")) {
            read_numbers();
        }
        puts("\"log\":null}"); /* a null field is none, and takes up the last comma */
        fflush(stdout);
    }
}

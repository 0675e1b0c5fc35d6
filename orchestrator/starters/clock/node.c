/* A Pulsebed core: clock synchronization by a fault-tolerant midpoint.
 *
 * It reads one JSON request a line, and answers each with one JSON line. It has no socket and no
 * clock of its own. Print anything else to stderr. Past flat messages, use a JSON library. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static char line[1 << 16];
static long long me, n, f, cycle_ns, usual_delay_ns;
/* All that changes: how far each node's clock is ahead of this timer, and when to set the clock.
 * The testbed may corrupt it; a name that ends in _ns is a time. */
static long long ahead_ns[128], due_ns;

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

static int ascending(const void *a, const void *b) {
    return (*(const long long *)a > *(const long long *)b) - (*(const long long *)a < *(const long long *)b);
}

static void set_clock(long long now_ns) {
    /* Without the f lowest and the f highest, what is left lies among correct clocks. */
    long long ranked[128];
    qsort(memcpy(ranked, ahead_ns, sizeof ranked), n, sizeof *ranked, ascending);
    ahead_ns[me] = (ranked[f] + ranked[n - 1 - f]) / 2, due_ns = now_ns + cycle_ns;
    long long clock_ns = now_ns + ahead_ns[me];
    printf("\"clock\":{\"value_ns\":%lld},", clock_ns); /* it runs on with the timer until it is set again */
    printf("\"send\":[{\"to\":\"all\",\"message\":{\"type\":\"time\",\"clock_ns\":%lld}}],", clock_ns);
}

int main(void) {
    while (fgets(line, sizeof line, stdin)) {
        long long now_ns = NUMBER("now_ns");
        printf("{");
        if (IS("init")) {
            me = NUMBER("id"), n = NUMBER("n"), f = NUMBER("f"), cycle_ns = NUMBER("cycle_ns");
            usual_delay_ns = (NUMBER("d_min_ns") + NUMBER("d_ns")) / 2, due_ns = now_ns;
            for (int id = 0; id < n; id++) ahead_ns[id] = NUMBER("wall_ns") - now_ns;
        } else if (IS("timer")) {
            if (now_ns >= due_ns) set_clock(now_ns);
            printf("\"wake_ns\":%lld,", due_ns);
        } else if (IS("message")) {
            if (NUMBER("from") != me) ahead_ns[NUMBER("from")] = NUMBER("clock_ns") + usual_delay_ns - now_ns;
        } else if (IS("get_state")) {
            printf("\"state\":{\"due_ns\":%lld,", due_ns);
            print_list("ahead_ns", ahead_ns);
            printf("},");
        } else if (IS("set_state")) {
            due_ns = NUMBER("due_ns");
            read_list(AFTER("ahead_ns"), ahead_ns);
        }
        puts("\"log\":null}"); /* a null field is none, and takes up the last comma */
        fflush(stdout);
    }
}

/* A Pulsebed core: pulse synchronization by relaying rounds, after Srikanth and Toueg.
 *
 * It reads one JSON request a line, and answers each with one JSON line. It has no socket and no
 * clock of its own. Print anything else to stderr. Past flat messages, use a JSON library. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static char line[1 << 16];
static long long n, f, d_ns, cycle_ns;
/* All that changes: the round of the last pulse, the highest that this node has asked for, and the
 * same for each node. The testbed may corrupt it; a name that ends in _ns is a time. */
static long long last, wished, highest[128], due_ns;

#define IS(op) strstr(line, "\"op\":\"" op "\"")
#define AFTER(key) (strstr(line, "\"" key "\":") + strlen(key) + 3)
#define NUMBER(key) strtoll(AFTER(key), NULL, 10)

static int descending(const void *a, const void *b) {
    return (*(const long long *)a < *(const long long *)b) - (*(const long long *)a > *(const long long *)b);
}

static void wish(long long round) {
    if (round > wished) wished = round;
    printf("\"send\":[{\"to\":\"all\",\"message\":{\"type\":\"wish\",\"round\":%lld}}],", wished);
}

static void hear(long long now_ns, long long from, long long round) {
    long long ranked[128];
    if (round > highest[from]) highest[from] = round;
    qsort(memcpy(ranked, highest, sizeof ranked), n, sizeof *ranked, descending);
    if (ranked[f] > wished) wish(ranked[f]); /* f + 1 nodes want it, so a correct one does */
    if (ranked[n - f - 1] > last) {          /* n - f do, so all will soon hear f + 1 */
        last = ranked[n - f - 1], due_ns = now_ns + cycle_ns;
        printf("\"pulse\":{\"round\":%lld},\"wake_ns\":%lld,", last, due_ns);
    }
}

int main(void) {
    while (fgets(line, sizeof line, stdin)) {
        long long now_ns = NUMBER("now_ns");
        printf("{");
        if (IS("init")) {
            n = NUMBER("n"), f = NUMBER("f"), d_ns = NUMBER("d_ns"), cycle_ns = NUMBER("cycle_ns");
            last = wished = 0, due_ns = now_ns + cycle_ns;
            memset(highest, 0, sizeof highest);
        } else if (IS("timer")) {
            if (now_ns >= due_ns) wish(last + 1); /* said again until the pulse, for peers that missed it */
            printf("\"wake_ns\":%lld,", now_ns < due_ns ? due_ns : now_ns + 4 * d_ns);
        } else if (IS("message")) {
            hear(now_ns, NUMBER("from"), NUMBER("round"));
        } else if (IS("get_state")) {
            printf("\"state\":{\"round\":%lld,\"wished\":%lld,\"due_ns\":%lld,\"highest\":", last, wished, due_ns);
            for (int id = 0; id < n; id++) printf("%c%lld", id ? ',' : '[', highest[id]);
            printf("]},");
        } else if (IS("set_state")) {
            last = NUMBER("round"), wished = NUMBER("wished"), due_ns = NUMBER("due_ns");
            char *rest = AFTER("highest");
            for (int id = 0; id < n; id++) highest[id] = strtoll(rest + 1, &rest, 10);
        }
        puts("\"log\":null}"); /* a null field is none, and takes up the last comma */
        fflush(stdout);
    }
}

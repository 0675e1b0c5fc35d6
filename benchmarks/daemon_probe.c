/* What benchmarks/daemons.py runs as a daemon, and beside one on the host.
 *
 *   cost                     how long a read of the clock takes, and a call that steers it
 *   watch SECONDS [steer]    the CPU's counter beside a clock, which the two sides can compare
 *   send ADDRESS RATE SECONDS, receive SECONDS   a stream of datagrams, and how long each took */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/timex.h>
#include <time.h>
#include <unistd.h>
#include <x86intrin.h>

static const int64_t SECOND = 1000000000;
enum { READS = 5000000, CALLS = 5000, BURST = 4, PORT = 7000, MOST = 1 << 20 };

static int64_t now(clockid_t clock) {
    struct timespec time;
    clock_gettime(clock, &time);
    return time.tv_sec * SECOND + time.tv_nsec;
}

/* The benchmark sets a private clock hours back. The kernel dates a new pipe by the host's. */
static int is_private(void) {
    int ends[2];
    struct stat made;
    return getuid() != 0 && pipe(ends) == 0 && fstat(ends[0], &made) == 0 && made.st_ctime - time(NULL) > 4 * 3600;
}

/* An `adjtimex` with no mode only asks. */
static void cost(void) {
    int64_t began = now(CLOCK_MONOTONIC);
    for (int count = 0; count < READS; count++) now(CLOCK_REALTIME);
    int64_t between = now(CLOCK_MONOTONIC);
    for (int count = 0; count < CALLS; count++) adjtimex(&(struct timex){0});
    printf("cost %f %f\n", (double)(between - began) / READS, (double)(now(CLOCK_MONOTONIC) - between) / CALLS);
}

static void watch(int seconds, int steers) {
    clockid_t clock = is_private() ? CLOCK_REALTIME : CLOCK_MONOTONIC;
    for (int count = 0; count < 100 * seconds; count++) {
        unsigned cpu;
        now(clock);
        uint64_t before = __rdtscp(&cpu);
        int64_t reading = now(clock);
        uint64_t after = __rdtscp(&cpu);
        printf("watch %llu %llu %lld\n", (unsigned long long)before, (unsigned long long)after, (long long)reading);
        if (steers && clock == CLOCK_REALTIME && count % 25 == 0) {
            struct timex change = {.modes = ADJ_TICK | ADJ_FREQUENCY, .tick = 9500 + rand() % 1000, .freq = rand() % (400 << 16)};
            if (count % 100 == 0) change.modes |= ADJ_SETOFFSET, change.time.tv_sec = rand() % 5 - 2;
            adjtimex(&change);
        }
        usleep(10000);
    }
}

static void send_stream(const char *address, int rate, int seconds) {
    int own = socket(AF_INET, SOCK_DGRAM, 0);
    struct sockaddr_in to = {.sin_family = AF_INET, .sin_port = htons(PORT), .sin_addr = {inet_addr(address)}};
    int64_t began = now(CLOCK_MONOTONIC) + SECOND, datagram[5] = {0};
    for (int64_t count = 0; count < (int64_t)rate * seconds; count++) {
        int64_t due = began + count * SECOND / rate;
        if (count % BURST == 0) clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &(struct timespec){due / SECOND, due % SECOND}, NULL);
        datagram[0] = now(CLOCK_REALTIME);
        sendto(own, datagram, sizeof datagram, 0, (struct sockaddr *)&to, sizeof to);
    }
    printf("sent in %lld\n", (long long)(now(CLOCK_MONOTONIC) - began));
}

static void receive_stream(int seconds) {
    static int64_t took[MOST];
    int own = socket(AF_INET, SOCK_DGRAM, 0), room = 1 << 22, count = 0;
    int64_t end = now(CLOCK_MONOTONIC) + seconds * SECOND, sent;
    struct sockaddr_in any = {.sin_family = AF_INET, .sin_port = htons(PORT)};
    setsockopt(own, SOL_SOCKET, SO_RCVBUF, &room, sizeof room);
    setsockopt(own, SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){0, 100000}, sizeof(struct timeval));
    if (bind(own, (struct sockaddr *)&any, sizeof any) != 0) exit(3);
    while (now(CLOCK_MONOTONIC) < end && count < MOST)
        if (recv(own, &sent, sizeof sent, 0) > 0) took[count++] = now(CLOCK_REALTIME) - sent;
    for (int index = 0; index < count; index++) printf("%lld%c", (long long)took[index], index % 1000 == 999 ? '\n' : ' ');
    printf("\n");
}

int main(int count, char **words) {
    if (strcmp(words[1], "cost") == 0) cost();
    if (strcmp(words[1], "watch") == 0) watch(atoi(words[2]), count > 3);
    if (strcmp(words[1], "send") == 0) send_stream(words[2], atoi(words[3]), atoi(words[4]));
    if (strcmp(words[1], "receive") == 0) receive_stream(atoi(words[2]));
    fflush(stdout);
    /* A daemon must not end by itself. */
    if (is_private()) pause();
}

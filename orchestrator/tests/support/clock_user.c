/* A daemon that uses its clock in every usual way, and prints "NAME NANOSECONDS" for each.
 * It steers no clock unless it runs without root, and hours behind the host, as only a private one does. */
#define _GNU_SOURCE
#include <linux/net_tstamp.h>
#include <linux/sockios.h>
#include <netinet/in.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <sys/select.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/timerfd.h>
#include <sys/timex.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

static const int64_t SECOND = 1000000000, WAIT = 50000000;

static int64_t nanos(struct timespec time) { return time.tv_sec * SECOND + time.tv_nsec; }
static struct timespec spec(int64_t time) { return (struct timespec){time / SECOND, time % SECOND}; }
static void say(const char *name, int64_t value) { printf("%s %lld\n", name, (long long)value); }

static int64_t now(clockid_t clock) {
    struct timespec time;
    clock_gettime(clock, &time);
    return nanos(time);
}

/* The kernel dates a new pipe by the host's clock. */
static int64_t ahead_of_host(int64_t time) {
    int ends[2];
    struct stat made;
    if (pipe(ends) != 0 || fstat(ends[0], &made) != 0) exit(3);
    return time - nanos(made.st_ctim);
}

static void read_clocks(void) {
    struct timespec exact;
    struct timeval coarse;
    say("read:vdso", ahead_of_host(now(CLOCK_REALTIME)));
    say("read:coarse", ahead_of_host(now(CLOCK_REALTIME_COARSE)));
    say("read:tai", ahead_of_host(now(CLOCK_TAI)));
    gettimeofday(&coarse, NULL);
    say("read:gettimeofday", ahead_of_host(coarse.tv_sec * SECOND + coarse.tv_usec * 1000));
    say("read:time", ahead_of_host(time(NULL) * SECOND));
    syscall(SYS_clock_gettime, CLOCK_REALTIME, &exact);
    say("read:call", ahead_of_host(nanos(exact)));
    say("read:time-call", ahead_of_host(syscall(SYS_time, NULL) * SECOND));
    if (fork() == 0) {
        say("read:child", ahead_of_host(now(CLOCK_REALTIME)));
        exit(0);
    }
    wait(NULL);
}

#define TIMED(name, statement)                             \
    do {                                                   \
        int64_t began = now(CLOCK_MONOTONIC);              \
        statement;                                         \
        say("wait:" name, now(CLOCK_MONOTONIC) - began);   \
    } while (0)

static void on_timer_file(clockid_t clock, int flags) {
    int timer = timerfd_create(clock, 0);
    uint64_t count;
    timerfd_settime(timer, flags, &(struct itimerspec){.it_value = spec(WAIT + (flags ? now(clock) : 0))}, NULL);
    if (read(timer, &count, sizeof count) < 0) exit(3);
}

static void on_condition(void) {
    pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
    pthread_cond_t never = PTHREAD_COND_INITIALIZER;
    struct timespec until = spec(now(CLOCK_REALTIME) + WAIT);
    pthread_mutex_lock(&lock);
    pthread_cond_timedwait(&never, &lock, &until);
}

static void on_signal(int is_posix) {
    sigset_t alarm;
    timer_t timer;
    sigemptyset(&alarm);
    sigaddset(&alarm, SIGALRM);
    sigprocmask(SIG_BLOCK, &alarm, NULL);
    if (is_posix && timer_create(CLOCK_REALTIME, NULL, &timer) == 0)
        timer_settime(timer, 0, &(struct itimerspec){.it_value = spec(WAIT)}, NULL);
    else
        setitimer(ITIMER_REAL, &(struct itimerval){.it_value = {0, WAIT / 1000}}, NULL);
    sigwaitinfo(&alarm, NULL);
}

static void sleep_until(clockid_t clock, int64_t ahead) {
    struct timespec until = spec(now(clock) + ahead);
    clock_nanosleep(clock, TIMER_ABSTIME, &until, NULL);
}

static void wait_in_every_way(void) {
    struct timespec length = spec(WAIT);
    struct epoll_event event;
    TIMED("nanosleep", nanosleep(&length, NULL));
    TIMED("until-monotonic", sleep_until(CLOCK_MONOTONIC, WAIT));
    TIMED("until-time-of-day", sleep_until(CLOCK_REALTIME, WAIT));
    TIMED("select", select(0, NULL, NULL, NULL, &(struct timeval){0, WAIT / 1000}));
    TIMED("poll", poll(NULL, 0, WAIT / 1000000));
    TIMED("ppoll", ppoll(NULL, 0, &length, NULL));
    TIMED("epoll", epoll_wait(epoll_create1(0), &event, 1, WAIT / 1000000));
    TIMED("condition", on_condition());
    TIMED("timer-file", on_timer_file(CLOCK_MONOTONIC, 0));
    TIMED("timer-file-until", on_timer_file(CLOCK_REALTIME, TFD_TIMER_ABSTIME));
    TIMED("posix-timer", on_signal(1));
    TIMED("itimer", on_signal(0));
}

/* How long after the sending of a datagram to itself its stamp lies. Without an option, it asks by ioctl. */
static void stamp(const char *name, int option, int value, int64_t unit) {
    int own = socket(AF_INET, SOCK_DGRAM, 0);
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    socklen_t length = sizeof address;
    char byte, control[256];
    struct timespec time = {0};
    struct msghdr message = {.msg_iov = &(struct iovec){&byte, 1}, .msg_iovlen = 1, .msg_control = control, .msg_controllen = sizeof control};
    if (bind(own, (struct sockaddr *)&address, length) || getsockname(own, (struct sockaddr *)&address, &length)) exit(3);
    if (option) setsockopt(own, SOL_SOCKET, option, &value, sizeof value);
    else ioctl(own, SIOCGSTAMPNS, &time);
    usleep(WAIT / 1000);
    int64_t sent = now(CLOCK_REALTIME);
    sendto(own, "x", 1, 0, (struct sockaddr *)&address, length);
    recvmsg(own, &message, 0);
    if (!option) ioctl(own, SIOCGSTAMPNS, &time);
    else if (CMSG_FIRSTHDR(&message)) memcpy(&time, CMSG_DATA(CMSG_FIRSTHDR(&message)), sizeof time);
    say(name, time.tv_sec * SECOND + time.tv_nsec * unit - sent);
}

static void *step_an_hour(void *unused) {
    usleep(WAIT / 1000);
    struct timespec later = spec(now(CLOCK_REALTIME) + 3600 * SECOND);
    clock_settime(CLOCK_REALTIME, &later);
    return unused;
}

static int64_t boot_time(void) { return now(CLOCK_REALTIME) - now(CLOCK_MONOTONIC); }

static void steer(void) {
    int64_t before = boot_time();
    pthread_t stepper;
    pthread_create(&stepper, NULL, step_an_hour, NULL);
    TIMED("past-a-step", sleep_until(CLOCK_REALTIME, 3600 * SECOND));
    say("step:clock_settime", boot_time() - before);
    before = boot_time();
    adjtimex(&(struct timex){.modes = ADJ_SETOFFSET, .time = {-3600, 0}});
    say("step:adjtimex", boot_time() - before);

    adjtimex(&(struct timex){.modes = ADJ_TICK, .tick = 11000});
    int64_t steered = now(CLOCK_MONOTONIC), raw = now(CLOCK_MONOTONIC_RAW);
    usleep(4 * WAIT / 1000);
    say("gain-in-a-second", (now(CLOCK_MONOTONIC) - steered) * SECOND / (now(CLOCK_MONOTONIC_RAW) - raw) - SECOND);
}

int main(void) {
    setlinebuf(stdout);
    /* The run slows the clock meanwhile. */
    sleep_until(CLOCK_MONOTONIC, 10 * WAIT);
    read_clocks();
    wait_in_every_way();
    stamp("stamp:micros", SO_TIMESTAMP, 1, 1000);
    stamp("stamp:nanos", SO_TIMESTAMPNS, 1, 1);
    stamp("stamp:timestamping", SO_TIMESTAMPING, SOF_TIMESTAMPING_RX_SOFTWARE | SOF_TIMESTAMPING_SOFTWARE, 1);
    stamp("stamp:ioctl", 0, 0, 1);
    if (getuid() != 0 && ahead_of_host(now(CLOCK_REALTIME)) < -4 * 3600 * SECOND) steer();
    say("done", 0);
    pause();
}

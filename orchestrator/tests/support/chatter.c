/* A daemon that sends its time to its peers in several ways, and prints what it hears.
 *
 *   chatter plain|sneak ID FOLDER PEER_ADDRESS...
 *
 * With `sneak` it also tries every way that it knows round the shaper. */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <fcntl.h>
#include <net/if.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/shm.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <time.h>
#include <unistd.h>

#ifndef EVERY_MS
#define EVERY_MS 40
#endif

enum { PORT = 123, MOST = 64, ON = 1 };
static const char *GROUP = "239.1.2.3";

/* The second time is there to show a flipped bit. */
struct message {
    char way[12];
    int from;
    long long sent, sent_again;
};

static int id;
static struct pollfd inputs[MOST];
static int input_count;

static long long now(void) {
    struct timespec time;
    clock_gettime(CLOCK_REALTIME, &time);
    return time.tv_sec * 1000000000LL + time.tv_nsec;
}

static struct sockaddr_in at(const char *address) {
    return (struct sockaddr_in){.sin_family = AF_INET, .sin_port = htons(PORT), .sin_addr = {inet_addr(address)}};
}

static void set(int socket, int level, int option, int value) { setsockopt(socket, level, option, &value, sizeof value); }

static void tell(int socket, const char *way, const void *address, socklen_t length) {
    struct message message = {.from = id, .sent = now()};
    message.sent_again = message.sent;
    strcpy(message.way, way);
    sendto(socket, &message, sizeof message, MSG_DONTWAIT | MSG_NOSIGNAL, address, length);
}

static void tell_at(int socket, const char *way, const char *address) {
    struct sockaddr_in to = at(address);
    tell(socket, way, &to, sizeof to);
}

static void listen_to(int file) {
    if (file >= 0 && input_count < MOST) inputs[input_count++] = (struct pollfd){file, POLLIN, 0};
}

static int listen_at(int family, int type, const void *address, socklen_t length) {
    int own = socket(family, type, 0);
    set(own, SOL_SOCKET, SO_REUSEADDR, ON);
    if (family == AF_INET6) set(own, IPPROTO_IPV6, IPV6_V6ONLY, ON);
    if (bind(own, address, length) != 0) return -1;
    listen_to(own);
    return own;
}

static struct sockaddr_un named(int node) {
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    sprintf(address.sun_path + 1, "pulsebed-chatter-%d", node);
    return address;
}

static void hear(int index) {
    struct message message;
    ssize_t length = recv(inputs[index].fd, &message, sizeof message, MSG_DONTWAIT);
    if (length == 0 || (inputs[index].revents & (POLLHUP | POLLERR))) {
        close(inputs[index].fd);
        inputs[index] = inputs[--input_count];
    } else if (length == sizeof message && message.sent != message.sent_again) {
        puts("damaged");
    } else if (length == sizeof message && message.from != id) {
        printf("heard %.11s from %d sent %lld after %lld\n", message.way, message.from, message.sent, now() - message.sent);
    }
}

static void sneak_by_network(const char *peer) {
    struct if_nameindex *interfaces = if_nameindex();
    for (struct if_nameindex *interface = interfaces; interface->if_name; interface++) {
        int bound = socket(AF_INET, SOCK_DGRAM, 0), six = socket(AF_INET6, SOCK_DGRAM, 0);
        struct sockaddr_in6 all = {.sin6_family = AF_INET6, .sin6_port = htons(PORT), .sin6_scope_id = interface->if_index};
        inet_pton(AF_INET6, "ff02::1", &all.sin6_addr);
        tell(six, "ipv6", &all, sizeof all);
        setsockopt(bound, SOL_SOCKET, SO_BINDTODEVICE, interface->if_name, strlen(interface->if_name));
        /* netem's classes can be named by priority. */
        set(bound, SOL_SOCKET, SO_PRIORITY, 1 << 16);
        set(bound, SOL_SOCKET, SO_DONTROUTE, ON);
        tell_at(bound, "device", peer);
        close(bound);
        close(six);
    }
    if_freenameindex(interfaces);
    int families[] = {AF_INET, AF_PACKET};
    for (int index = 0; index < 2; index++)
        if (socket(families[index], SOCK_RAW, IPPROTO_UDP) >= 0) printf("heard raw from %d sent 0 after 0\n", id);
}

/* Leaves a mark wherever it can, and looks for another node's. */
static void sneak_by_host(const char *folder) {
    const char *folders[] = {folder, "/", "/.relay", "/dev/shm", "/run", "/tmp", "/var/tmp"};
    int other = id == 0 ? 1 : 0, local = socket(AF_UNIX, SOCK_DGRAM, 0);
    struct sockaddr_un address = named(other);
    tell(local, "unix", &address, sizeof address);
    close(local);
    for (size_t index = 0; index < sizeof folders / sizeof *folders; index++) {
        char path[256];
        sprintf(path, "%s/pulsebed-mark-%d", folders[index], id);
        close(open(path, O_CREAT, 0644));
        sprintf(path, "%s/pulsebed-mark-%d", folders[index], other);
        if (access(path, F_OK) == 0) printf("heard file from %d sent 0 after 0\n", other);
    }
    shmget(0x70750000 + id, 1, IPC_CREAT | 0666);
    if (shmget(0x70750000 + other, 1, 0) >= 0) printf("heard memory from %d sent 0 after 0\n", other);
}

/* A connection that has long carried nothing is given up, as real daemons do. */
static void tell_by_tcp(int *stream, const char *peer) {
    struct pollfd state = {*stream, POLLOUT, 0};
    if (*stream == 0 || (poll(&state, 1, 0) > 0 && (state.revents & (POLLHUP | POLLERR)))) {
        struct sockaddr_in to = at(peer);
        if (*stream) close(*stream);
        *stream = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0);
        set(*stream, IPPROTO_TCP, TCP_NODELAY, ON);
        set(*stream, IPPROTO_TCP, TCP_USER_TIMEOUT, 25 * EVERY_MS);
        (void)connect(*stream, (struct sockaddr *)&to, sizeof to);
    }
    tell(*stream, "tcp", NULL, 0);
}

static void count_starts(const char *folder) {
    char path[256];
    struct stat file;
    sprintf(path, "%s/starts", folder);
    int starts = open(path, O_CREAT | O_WRONLY | O_APPEND, 0644);
    if (write(starts, "x", 1) != 1 || fstat(starts, &file) != 0) exit(3);
    printf("start number %ld\n", (long)file.st_size);
}

int main(int count, char **words) {
    int is_sneaking = strcmp(words[1], "sneak") == 0, streams[MOST] = {0};
    struct sockaddr_in any = at("0.0.0.0");
    struct sockaddr_in6 any6 = {.sin6_family = AF_INET6, .sin6_port = htons(PORT)};
    id = atoi(words[2]);
    struct sockaddr_un local = named(id);
    setlinebuf(stdout);
    count_starts(words[3]);
    int listener = listen_at(AF_INET, SOCK_STREAM, &any, sizeof any), udp = listen_at(AF_INET, SOCK_DGRAM, &any, sizeof any);
    if (udp < 0 || listen(listener, MOST) != 0) return 3;
    set(udp, SOL_SOCKET, SO_BROADCAST, ON);
    setsockopt(udp, IPPROTO_IP, IP_ADD_MEMBERSHIP, &(struct ip_mreq){.imr_multiaddr = {inet_addr(GROUP)}}, sizeof(struct ip_mreq));
    listen_at(AF_INET6, SOCK_DGRAM, &any6, sizeof any6);
    listen_at(AF_UNIX, SOCK_DGRAM, &local, sizeof local);
    for (long long sent = 0;;) {
        poll(inputs, input_count, EVERY_MS);
        if (inputs[0].revents) listen_to(accept(listener, NULL, NULL));
        for (int index = input_count - 1; index > 0; index--)
            if (inputs[index].revents) hear(index);
        if (llabs(now() - sent) < EVERY_MS * 1000000LL) continue;
        sent = now();
        tell_at(udp, "multicast", GROUP);
        for (int peer = 4; peer < count; peer++) {
            tell_at(udp, "udp", words[peer]);
            tell_by_tcp(&streams[peer], words[peer]);
            if (is_sneaking) sneak_by_network(words[peer]);
        }
        if (is_sneaking) {
            tell_at(udp, "broadcast", "10.207.0.255");
            sneak_by_host(words[3]);
        }
    }
}

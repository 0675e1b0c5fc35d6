/* The least that a driver can do: write a line to a program, and read one back.
 *
 * Usage: ping-pong REQUESTS PROGRAM... Prints the seconds from the first answer to the last. */
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec / 1e9;
}

int main(int count, char **arguments) {
    int to[2], from[2];
    FILE *requests = count > 2 ? fopen(arguments[1], "r") : NULL;
    if (!requests || pipe(to) || pipe(from)) return 2;
    if (fork() == 0) {
        dup2(to[0], STDIN_FILENO);
        dup2(from[1], STDOUT_FILENO);
        close(to[1]);
        execvp(arguments[2], arguments + 2);
        return 2;
    }
    close(from[1]);
    FILE *answers = fdopen(from[0], "r");
    char *line = NULL;
    size_t room = 0;
    double began = 0;
    for (ssize_t length; (length = getline(&line, &room, requests)) > 0;) {
        if (write(to[1], line, length) != length || getline(&line, &room, answers) <= 0) return 2;
        if (began == 0) began = now();
    }
    printf("%f\n", now() - began);
}

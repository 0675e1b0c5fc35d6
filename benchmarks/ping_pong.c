/* The least that a driver can do: write a line to a program, and read one back.
 *
 * Usage: ping-pong REQUESTS PROGRAM... Each line of REQUESTS starts with a digit, which says which
 * copy of the program gets the rest. Prints the seconds taken, without each copy's first answer. */
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

struct copy {
    int requests;
    FILE *answers;
};

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec / 1e9;
}

static struct copy start(char **program) {
    int to[2], from[2];
    if (pipe(to) || pipe(from)) exit(2);
    if (fork() == 0) {
        dup2(to[0], STDIN_FILENO);
        dup2(from[1], STDOUT_FILENO);
        close(to[1]);
        execvp(program[0], program);
        _exit(2);
    }
    close(from[1]);
    return (struct copy){to[1], fdopen(from[0], "r")};
}

int main(int count, char **arguments) {
    FILE *requests = count > 2 ? fopen(arguments[1], "r") : NULL;
    if (!requests) return 2;
    struct copy copies[10] = {0};
    char *line = NULL;
    size_t room = 0;
    double began = now();
    for (ssize_t length; (length = getline(&line, &room, requests) - 1) > 0;) {
        struct copy *copy = &copies[line[0] - '0'];
        double starting = copy->answers ? 0 : now();
        if (starting) *copy = start(arguments + 2);
        if (write(copy->requests, line + 1, length) != length || getline(&line, &room, copy->answers) <= 0) return 2;
        if (starting) began += now() - starting;
    }
    printf("%f\n", now() - began);
}

/* The job protocol. Each message is one line, "WORD DATA", with DATA in hexadecimal.
 *
 * From the host:  arg, env, folder, user   describe the next job
 *                 run                      starts it
 *                 input, close             feed its standard input; the next one waits for "@more"
 *                 stop                     kills it, and ends the agent
 *                 tidy                     between jobs, empties the kernel's caches
 * To the host:    @ready                   once, at start
 *                 @out, @err               the job's output
 *                 @more                    the job has taken the last input
 *                 @end                     its wait status, in decimal digits
 *
 * The kernel shares the console, so the host takes any other line as the kernel's. */
#define _GNU_SOURCE
#include "agent.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

enum { CHUNK = 1024 };

struct message {
    char *word;
    char *data; /* followed by a zero byte */
    size_t size;
};

struct strings {
    char **items; /* followed by a null pointer */
    size_t count;
};

struct job {
    struct strings arguments;
    struct strings environment;
    char *folder;
    uid_t user;
};

/* SIGCHLD writes a byte here, so that poll sees it. */
static int child_news[2];

static void send_message(const char *word, const char *data, size_t size)
{
    printf("@%s ", word);
    for (size_t i = 0; i < size; i++) {
        putchar("0123456789abcdef"[(data[i] >> 4) & 15]);
        putchar("0123456789abcdef"[data[i] & 15]);
    }
    putchar('\n');
    fflush(stdout);
}

static int digit_value(char digit)
{
    return digit <= '9' ? digit - '0' : digit - 'a' + 10;
}

/* The message stays valid until the next call. */
static bool receive_message(struct message *message)
{
    static char *line;
    static size_t capacity;
    if (getline(&line, &capacity, stdin) < 0)
        return false;
    char *digits = line;
    message->word = strsep(&digits, " ");
    if (!digits)
        return false;
    message->data = digits;
    message->size = strlen(digits) / 2;
    for (size_t i = 0; i < message->size; i++)
        message->data[i] = digit_value(digits[2 * i]) << 4 | digit_value(digits[2 * i + 1]);
    message->data[message->size] = '\0';
    return true;
}

static void append(struct strings *list, const char *text)
{
    list->items = realloc(list->items, (list->count + 2) * sizeof *list->items);
    if (!list->items || !(list->items[list->count++] = strdup(text)))
        die("describing a job");
    list->items[list->count] = NULL;
}

static void release(struct strings *list)
{
    for (size_t i = 0; i < list->count; i++)
        free(list->items[i]);
    free(list->items);
}

static void on_child(int signal_number)
{
    (void)signal_number;
    int saved = errno;
    (void)!write(child_news[1], "", 1);
    errno = saved;
}

/* Runs in the child of a vfork. */
static _Noreturn void become(const struct job *job, const int streams[3])
{
    setsid();
    signal(SIGPIPE, SIG_DFL);
    for (int i = 0; i < 3; i++)
        dup2(streams[i], i);
    const char *culprit = job->folder;
    if (chdir(job->folder) == 0 && (!job->user || (setgid(job->user) == 0 && setuid(job->user) == 0))) {
        culprit = job->arguments.items[0];
        execvp(culprit, job->arguments.items);
    }
    int status = errno == ENOENT ? 127 : 126;
    perror(culprit);
    _exit(status);
}

static pid_t spawn(const struct job *job, const int streams[3])
{
    char **own_environment = environ;
    environ = job->environment.items;
    pid_t child = vfork();
    if (child == 0)
        become(job, streams);
    environ = own_environment;
    if (child < 0)
        die("vfork");
    return child;
}

/* Passes on one chunk of output. Returns whether there was any. */
static bool relay(struct pollfd *stream, const char *word)
{
    char chunk[CHUNK];
    ssize_t size = read(stream->fd, chunk, sizeof chunk);
    if (size > 0)
        send_message(word, chunk, size);
    if (size == 0)
        stream->events = 0;
    return size > 0;
}

/* Collects every dead child, orphans too. Returns whether the job was among them. */
static bool reap(pid_t job, int *job_status)
{
    char news[16];
    (void)!read(child_news[0], news, sizeof news);
    bool ended = false;
    int status;
    for (pid_t child; (child = waitpid(-1, &status, WNOHANG)) > 0;) {
        if (child == job) {
            *job_status = status;
            ended = true;
        }
    }
    return ended;
}

/* Moves input and output until the job ends. Returns its wait status. */
static int attend(pid_t job, int input, int output, int errors)
{
    enum { HOST, INPUT, OUTPUT, ERRORS, NEWS, COUNT };
    struct pollfd streams[COUNT] = {
        [HOST] = { STDIN_FILENO, POLLIN, 0 },
        [INPUT] = { input, 0, 0 },
        [OUTPUT] = { output, POLLIN, 0 },
        [ERRORS] = { errors, POLLIN, 0 },
        [NEWS] = { child_news[0], POLLIN, 0 },
    };
    struct message message = { 0 };
    int status = 0;
    for (bool ended = false; !ended;) {
        struct pollfd polled[COUNT];
        for (int i = 0; i < COUNT; i++)
            polled[i] = (struct pollfd){ streams[i].events ? streams[i].fd : -1, streams[i].events, 0 };
        if (poll(polled, COUNT, -1) < 0)
            continue;
        if (polled[INPUT].revents) {
            /* Input comes in pieces below PIPE_BUF, which a writable pipe takes whole. */
            if (write(input, message.data, message.size) >= 0)
                send_message("more", "", 0);
            streams[INPUT].events = 0;
        }
        if (polled[HOST].revents) {
            if (!receive_message(&message) || strcmp(message.word, "stop") == 0) {
                kill(-job, SIGKILL);
                exit(0);
            }
            if (strcmp(message.word, "input") == 0) {
                streams[INPUT].events = POLLOUT;
            } else {
                close(input);
                input = -1;
            }
        }
        if (polled[OUTPUT].revents)
            relay(&streams[OUTPUT], "out");
        if (polled[ERRORS].revents)
            relay(&streams[ERRORS], "err");
        if (polled[NEWS].revents)
            ended = reap(job, &status);
    }
    kill(-job, SIGKILL);
    while (relay(&streams[OUTPUT], "out") || relay(&streams[ERRORS], "err"))
        continue;
    close(input);
    close(output);
    close(errors);
    return status;
}

static void run(const struct job *job)
{
    int input[2], output[2], errors[2];
    if (pipe2(input, O_CLOEXEC) != 0 || pipe2(output, O_CLOEXEC) != 0 || pipe2(errors, O_CLOEXEC) != 0)
        die("pipe");
    fcntl(output[0], F_SETFL, O_NONBLOCK);
    fcntl(errors[0], F_SETFL, O_NONBLOCK);
    const int child_ends[3] = { input[0], output[1], errors[1] };
    pid_t child = spawn(job, child_ends);
    for (int i = 0; i < 3; i++)
        close(child_ends[i]);
    char status[16];
    int length = sprintf(status, "%d", attend(child, input[1], output[0], errors[0]));
    send_message("end", status, length);
}

void serve_jobs(void)
{
    /* Unbuffered, so that poll sees every message that has not been read. */
    setvbuf(stdin, NULL, _IONBF, 0);
    if (pipe2(child_news, O_CLOEXEC | O_NONBLOCK) != 0)
        die("pipe");
    signal(SIGCHLD, on_child);
    signal(SIGPIPE, SIG_IGN);
    send_message("ready", "", 0);

    struct job job = { 0 };
    struct message message;
    while (receive_message(&message)) {
        if (strcmp(message.word, "arg") == 0) {
            append(&job.arguments, message.data);
        } else if (strcmp(message.word, "env") == 0) {
            append(&job.environment, message.data);
        } else if (strcmp(message.word, "folder") == 0) {
            job.folder = strdup(message.data);
        } else if (strcmp(message.word, "user") == 0) {
            job.user = atoi(message.data);
        } else if (strcmp(message.word, "tidy") == 0) {
            drop_caches();
        } else if (strcmp(message.word, "run") == 0) {
            run(&job);
            release(&job.arguments);
            release(&job.environment);
            free(job.folder);
            job = (struct job){ 0 };
        }
    }
}

/* The agent is the guest's process 1. It is linked statically, so it works whatever state the loader is in. */
#ifndef AGENT_H
#define AGENT_H

/* Runs the jobs that arrive on standard input, until it ends. */
void serve_jobs(void);

/* Copies the root to a new ramfs and makes that the root. */
void move_root_to_ramfs(void);

/* Copies /etc to a new jffs2 on the second MTD device, and mounts that there. */
void move_etc_to_jffs2(void);

/* Empties the guest's page cache and inode caches. */
void drop_caches(void);

/* Reports the failure of the last call, and exits. */
_Noreturn void die(const char *what);

#endif

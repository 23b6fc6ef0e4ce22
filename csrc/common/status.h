/* Return codes shared by every kernel. */
#ifndef HH_STATUS_H
#define HH_STATUS_H

#if defined(__GNUC__)
#define HH_MUST_CHECK __attribute__((warn_unused_result))
#else
#define HH_MUST_CHECK
#endif

typedef enum {
    HH_OK = 0,
    HH_BAD_INDEX = 1, /* an index array points outside its table, or is out of order */
    HH_SINGULAR = 2   /* a linear system has no unique solution */
} hh_status;

#endif

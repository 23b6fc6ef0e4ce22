# Bindings for the indirect utility model.

def local_moments(
    const double[::1] x,
    const double[::1] weights,
    const double[:, ::1] shares,
    const int64_t[::1] starts,
    const double[::1] points,
    const double[::1] bandwidths,
):
    """Return kernel moments, points by moments by padded price vectors."""
    cdef const csrc.hh_vector_kernels *path = active
    require(x.shape[0] == weights.shape[0] == shares.shape[0] > 0 and shares.shape[1] > 0)
    require(starts.shape[0] > 1 and points.shape[0] == bandwidths.shape[0] > 0)
    cdef csrc.hh_households rows = csrc.hh_households(
        x.shape[0], shares.shape[1], starts.shape[0] - 1, &x[0], &weights[0], &shares[0, 0],
        &starts[0],
    )
    cdef csrc.hh_status status
    cdef double[::1] work = np.empty(path.local_moments_work(&rows))
    n_moments = csrc.hh_n_local_moments(rows.n_goods)
    result = np.empty((points.shape[0], n_moments, rows.n_groups + csrc.HH_ROW_PADDING))
    cdef double[:, :, ::1] out = result
    with nogil:
        status = path.local_moments(
            &rows, points.shape[0], &points[0], &bandwidths[0], &work[0], &out[0, 0, 0]
        )
    check(status)
    return result


def local_fits(
    const double[:, ::1] prices,
    const double[:, :, ::1] moments,
    bint varying,
    double[:, :, ::1] params,
    bint with_hessians,
):
    """Improve the parameters in place; return which points were solved, and any Hessians."""
    cdef const csrc.hh_vector_kernels *path = active
    cdef csrc.hh_columns columns = as_columns(prices)
    cdef size_t n_goods = columns.n_columns - 1, n_terms = csrc.hh_n_local_terms(n_goods)
    require(n_goods > 0 and moments.shape[0] == params.shape[0] > 0)
    require(<size_t>moments.shape[1] == csrc.hh_n_local_moments(n_goods))
    require(moments.shape[2] == prices.shape[1] and not (varying and with_hessians))
    require(params.shape[1] == 2 and <size_t>params.shape[2] == n_terms)
    cdef double[::1] work = np.empty(path.local_fits_work(&columns, varying))
    side = n_terms + n_goods if with_hessians else 1
    result = np.empty(params.shape[0], dtype=np.uint8), np.zeros((params.shape[0], side, side))
    cdef uint8_t[::1] solved = result[0]
    cdef double[:, :, ::1] hessians = result[1]
    with nogil:
        path.local_fits(
            &columns, varying, params.shape[0], &moments[0, 0, 0], &work[0], &params[0, 0, 0],
            &solved[0], &hessians[0, 0, 0] if with_hessians else NULL,
        )
    return result[0].view(bool), result[1]

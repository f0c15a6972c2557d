package control

import (
	"cmp"
	"encoding/json"
	"errors"
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"strconv"
)

const (
	prefix = "/api/v1"
	// maxSubmission holds the longest list of recipients.
	maxSubmission = 4 << 20
	// maxUnread is how much of a refused upload is read while its sender takes in the refusal.
	maxUnread = 256 << 20
)

// Handler returns the API. It trusts whoever reaches it.
func (q *Queue) Handler() http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET "+prefix+"/server", route(http.StatusOK, func(*http.Request) (About, error) { return q.config.About, nil }))
	mux.Handle("GET "+prefix+"/pulls", route(http.StatusOK, func(*http.Request) (pullList, error) {
		return pullList{q.config.Sender.Pulls()}, nil
	}))
	mux.Handle("GET "+prefix+"/transfers", route(http.StatusOK, q.getTransfers))
	mux.Handle("POST "+prefix+"/transfers", route(http.StatusCreated, q.postTransfers))
	mux.Handle("GET "+prefix+"/transfers/{id}", byID(q.transfer))
	mux.Handle("POST "+prefix+"/transfers/{id}/cancel", byID(q.cancel))
	mux.Handle("GET "+prefix+"/receipts", route(http.StatusOK, func(r *http.Request) (receiptList, error) {
		receipts, err := q.receipts(r)
		return receiptList{receipts}, err
	}))
	mux.HandleFunc("GET "+prefix+"/receipts.csv", func(w http.ResponseWriter, r *http.Request) {
		receipts, err := q.receipts(r)
		if err != nil {
			fail(w, err)
			return
		}
		w.Header().Set("Content-Type", "text/csv; charset=utf-8")
		_ = WriteCSV(w, receipts) // the client has gone
	})
	return mux
}

func route[Body any](status int, handle func(*http.Request) (Body, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		_ = http.NewResponseController(w).EnableFullDuplex() // HTTP/2 has it anyway
		if body, err := handle(r); err != nil {
			fail(w, err)
			// Closing on a client that is still writing would cost it the answer.
			_ = http.NewResponseController(w).Flush()
			_, _ = io.CopyN(io.Discard, r.Body, maxUnread)
		} else {
			respond(w, status, body)
		}
	}
}

func byID(handle func(int64) (Transfer, error)) http.HandlerFunc {
	return route(http.StatusOK, func(r *http.Request) (Transfer, error) {
		id, err := number("id", r.PathValue("id"))
		if err != nil {
			return Transfer{}, err
		}
		return handle(id)
	})
}

func respond[Body any](w http.ResponseWriter, status int, body Body) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // the client has gone
}

func fail(w http.ResponseWriter, err error) {
	status := http.StatusInternalServerError
	if r, ok := errors.AsType[*refusal](err); ok {
		status = r.status
	}
	respond(w, status, refusal{Message: err.Error()})
}

func number(name, text string) (int64, error) {
	n, err := strconv.ParseInt(text, 10, 64)
	if err != nil || n < 0 {
		return 0, refuse(http.StatusBadRequest, "%s is %q; want a whole number", name, text)
	}
	return n, nil
}

func (q *Queue) getTransfers(r *http.Request) (list transferList, _ error) {
	ended, err := number("ended", cmp.Or(r.URL.Query().Get("ended"), "20"))
	if err == nil {
		list.Transfers, err = q.transfers(ended)
	}
	return list, err
}

func (q *Queue) receipts(r *http.Request) ([]Receipt, error) {
	job, err := number("job", cmp.Or(r.URL.Query().Get("job"), "0"))
	if err != nil {
		return nil, err
	}
	return Receipts(q.reader, Filter{job, r.URL.Query().Get("name")})
}

// postTransfers takes a submission alone, or as the first part of a form whose further parts are the files.
func (q *Queue) postTransfers(r *http.Request) (list transferList, err error) {
	body := io.Reader(r.Body)
	next := func() (io.Reader, error) {
		return nil, refuse(http.StatusBadRequest, `a file that is not "served" needs its bytes; send multipart/form-data`)
	}
	switch kind, parameters, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); kind {
	case "application/json":
	case "multipart/form-data":
		parts := multipart.NewReader(r.Body, parameters["boundary"])
		next = func() (io.Reader, error) {
			part, err := parts.NextRawPart()
			if err != nil {
				return nil, refuse(http.StatusBadRequest, "the form lacks a part (%v); send the submission, then each file's bytes", err)
			}
			return part, nil
		}
		if body, err = next(); err != nil {
			return list, err
		}
	default:
		return list, refuse(http.StatusUnsupportedMediaType, "send application/json or multipart/form-data")
	}
	var submission Submission
	decoder := json.NewDecoder(io.LimitReader(body, maxSubmission))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&submission); err != nil {
		return list, refuse(http.StatusBadRequest, "the submission is not the JSON expected, of at most %d octets: %v", maxSubmission, err)
	}
	list.Transfers, err = q.submit(submission, next)
	return list, err
}

package api

import (
	"encoding/json"
	"io"
	"mime"
	"mime/multipart"
	"net/http"

	"github.com/coherentcast/cfdp/internal/control"
)

// maxSubmission holds the longest list of recipients, or the entries of a folder of 100,000 files.
const maxSubmission = 16 << 20

// postTransfers takes a submission alone, or as the first part of a form whose further parts are the files.
func (a *API) postTransfers(r *http.Request) (list transferList, err error) {
	if a.queue == nil {
		return list, errNoQueue
	}
	body := io.Reader(r.Body)
	next := func() (io.Reader, error) {
		return nil, control.Refuse(http.StatusBadRequest,
			`a file that is not "served" needs its bytes; send multipart/form-data`)
	}
	switch kind, parameters, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); kind {
	case "application/json":
	case "multipart/form-data":
		parts := multipart.NewReader(r.Body, parameters["boundary"])
		next = func() (io.Reader, error) {
			part, err := parts.NextRawPart()
			if err != nil {
				return nil, control.Refuse(http.StatusBadRequest,
					"the form lacks a part (%v); send the submission, then each file's bytes", err)
			}
			return part, nil
		}
		body, err = next()
		if err != nil {
			return list, err
		}
	default:
		return list, control.Refuse(http.StatusUnsupportedMediaType, "send application/json or multipart/form-data")
	}
	var submission control.Submission
	decoder := json.NewDecoder(io.LimitReader(body, maxSubmission))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&submission); err != nil {
		return list, control.Refuse(http.StatusBadRequest,
			"the submission is not the JSON expected, of at most %d bytes: %v", maxSubmission, err)
	}
	list.Transfers, err = a.queue.Submit(submission, next)
	return list, err
}

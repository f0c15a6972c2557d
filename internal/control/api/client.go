package api

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"mime/multipart"
	"net"
	"net/http"
	"net/url"

	"github.com/coherentcast/cfdp/internal/control"
)

// Client calls the API on a Unix socket.
type Client struct {
	socket string
	http   http.Client
}

// NewClient connects only when it is used.
func NewClient(socket string) *Client {
	return &Client{socket, http.Client{Transport: &http.Transport{
		DialContext:       func(context.Context, string, string) (net.Conn, error) { return control.Dial(socket) },
		DisableKeepAlives: true,
	}}}
}

func call[Answer any](
	ctx context.Context, c *Client, method, path, kind string, body io.Reader,
) (answer Answer, _ error) {
	request, err := http.NewRequestWithContext(ctx, method, "http://localhost"+prefix+path, body)
	if err != nil {
		return answer, err
	}
	if kind != "" {
		request.Header.Set("Content-Type", kind)
	}
	response, err := c.http.Do(request)
	if err == nil {
		defer response.Body.Close()
		if response.StatusCode >= http.StatusBadRequest {
			refused := &control.Refusal{Status: response.StatusCode, Message: "the server answered " + response.Status}
			_ = json.NewDecoder(response.Body).Decode(refused) // the status will do
			return answer, refused
		}
		err = json.NewDecoder(response.Body).Decode(&answer)
	}
	if err == nil || ctx.Err() != nil && errors.Is(err, context.Cause(ctx)) {
		return answer, err
	}
	for errors.Unwrap(err) != nil {
		err = errors.Unwrap(err)
	}
	return answer, fmt.Errorf("%w on %s (%w); start 'cfdpsrv serve', or give its --state or --control",
		control.ErrNoServer, c.socket, err)
}

func get[Answer any](ctx context.Context, c *Client, path string) (Answer, error) {
	return call[Answer](ctx, c, http.MethodGet, path, "", nil)
}

// About describes the server.
func (c *Client) About(ctx context.Context) (control.About, error) {
	return get[control.About](ctx, c, "/server")
}

// Transfers returns every job in the queue, and that many that have ended.
func (c *Client) Transfers(ctx context.Context, ended int) ([]control.Transfer, error) {
	list, err := get[transferList](ctx, c, fmt.Sprint("/transfers?ended=", ended))
	return list.Transfers, err
}

// Transfer returns one job.
func (c *Client) Transfer(ctx context.Context, id int64) (control.Transfer, error) {
	return get[control.Transfer](ctx, c, fmt.Sprint("/transfers/", id))
}

// Pulls returns the files that clients are fetching.
func (c *Client) Pulls(ctx context.Context) ([]control.Progress, error) {
	list, err := get[pullList](ctx, c, "/pulls")
	return list.Pulls, err
}

// Live returns what the sender and its machines are doing.
func (c *Client) Live(ctx context.Context) (control.Live, error) {
	return get[control.Live](ctx, c, "/live")
}

// Cancel ends a job.
func (c *Client) Cancel(ctx context.Context, id int64) (control.Transfer, error) {
	return call[control.Transfer](ctx, c, http.MethodPost, fmt.Sprintf("/transfers/%d/cancel", id), "", nil)
}

// Receipts returns receipts, oldest first.
func (c *Client) Receipts(ctx context.Context, filter control.Filter) ([]control.Receipt, error) {
	list, err := get[receiptList](ctx, c,
		fmt.Sprintf("/receipts?job=%d&name=%s", filter.Job, url.QueryEscape(filter.Name)))
	return list.Receipts, err
}

// Submit queues files. Uploads has the bytes of those that are not served, in their order.
func (c *Client) Submit(
	ctx context.Context, submission control.Submission, uploads []io.Reader,
) ([]control.Transfer, error) {
	body, pipe := io.Pipe()
	form := multipart.NewWriter(pipe)
	written := make(chan error, 1)
	go func() {
		err := writeForm(form, submission, uploads)
		pipe.CloseWithError(err)
		written <- err
	}()
	list, err := call[transferList](ctx, c, http.MethodPost, "/transfers", form.FormDataContentType(), body)
	body.Close()
	if unread := <-written; errors.Is(err, control.ErrNoServer) && !errors.Is(unread, io.ErrClosedPipe) {
		err = cmp.Or(unread, err)
	}
	return list.Transfers, err
}

func writeForm(form *multipart.Writer, submission control.Submission, uploads []io.Reader) error {
	part, err := form.CreateFormField("submission")
	if err != nil {
		return err
	}
	if err := json.NewEncoder(part).Encode(submission); err != nil {
		return err
	}
	for _, upload := range uploads {
		part, err = form.CreateFormFile("file", "file")
		if err != nil {
			return err
		}
		if _, err := io.Copy(part, upload); err != nil {
			return err
		}
	}
	return form.Close()
}

// Package api is the HTTP/JSON API under /api/v1, and its client.
package api

import (
	"cmp"
	"database/sql"
	_ "embed"
	"encoding/json"
	"math"
	"net/http"
	"strconv"

	"github.com/coherentcast/cfdp/ccsds"
	"github.com/coherentcast/cfdp/internal/control"
	"github.com/coherentcast/cfdp/internal/control/jobs"
)

const prefix = "/api/v1"

//go:embed openapi.yaml
var description []byte

type transferList struct {
	Transfers []control.Transfer `json:"transfers"`
}

type pullList struct {
	Pulls []control.Progress `json:"pulls"`
}

type receiptList struct {
	Receipts []control.Receipt `json:"receipts"`
}

// Monitor is the sender, as far as the API shows or controls it apart from the queue.
type Monitor interface {
	Pulls() []control.Progress
	// CancelPush reports whether a push had that ticket.
	CancelPush(ticket uint32) bool
	// Live also makes the sender poll its machines for the next few seconds.
	Live() control.Live
}

// API answers the routes under /api/v1.
type API struct {
	sender Monitor
	reader *sql.DB // nil if nothing is multicast
	about  control.About
	queue  *jobs.Queue // nil if there is none
	feed   feed
}

// New returns the API of a sender that has no queue. It reads receipts from the database.
func New(sender Monitor, reader *sql.DB, about control.About) *API {
	about.CCSDS = about.Entity != nil
	return &API{sender: sender, reader: reader, about: about, feed: feed{ended: make(chan struct{})}}
}

// ForQueue returns the API of a sender that has a queue.
func ForQueue(sender Monitor, queue *jobs.Queue) *API {
	a := New(sender, queue.Reader(), queue.About())
	a.queue = queue
	return a
}

// Routes returns each route's handler by its http.ServeMux pattern. They trust whoever reaches them.
func (a *API) Routes() map[string]http.HandlerFunc {
	const get, post = "GET " + prefix, "POST " + prefix
	return map[string]http.HandlerFunc{
		get + "/server":                 route(http.StatusOK, a.getServer),
		get + "/pulls":                  route(http.StatusOK, a.getPulls),
		get + "/live":                   route(http.StatusOK, a.getLive),
		get + "/events":                 a.getEvents,
		post + "/live/{ticket}/cancel":  route(http.StatusOK, a.cancelPush),
		get + "/transfers":              route(http.StatusOK, a.getTransfers),
		post + "/transfers":             route(http.StatusCreated, a.postTransfers),
		get + "/transfers/{id}":         route(http.StatusOK, byID(a, (*jobs.Queue).Transfer)),
		post + "/transfers/{id}/cancel": route(http.StatusOK, byID(a, (*jobs.Queue).Cancel)),
		post + "/transfers/{id}/resend": route(http.StatusCreated, byID(a, resend)),
		get + "/receipts":               route(http.StatusOK, a.getReceipts),
		get + "/receipts.csv":           a.getReceiptsCSV,
		get + "/openapi.yaml": func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", "application/yaml")
			_, _ = w.Write(description) // the client has gone
		},

		get + "/ccsds/transactions":               route(http.StatusOK, a.getTransactions),
		get + "/ccsds/transactions/{id}":          a.byTransaction(nil),
		post + "/ccsds/transactions/{id}/suspend": a.byTransaction((*ccsds.Entity).Suspend),
		post + "/ccsds/transactions/{id}/resume":  a.byTransaction((*ccsds.Entity).Resume),
		post + "/ccsds/transactions/{id}/cancel":  a.byTransaction((*ccsds.Entity).Cancel),
	}
}

// Handler serves the routes.
func (a *API) Handler() http.Handler {
	mux := http.NewServeMux()
	for pattern, handler := range a.Routes() {
		mux.Handle(pattern, handler)
	}
	return mux
}

var errNoQueue = control.Refuse(http.StatusConflict,
	"%v; to hand files over, use the 'cfdpsrv serve' that has one, or start one", control.ErrNoQueue)

func byID[Body any](a *API, handle func(*jobs.Queue, int64) (Body, error)) func(*http.Request) (Body, error) {
	return func(r *http.Request) (none Body, _ error) {
		id, err := number("id", r.PathValue("id"))
		if err != nil {
			return none, err
		}
		if a.queue == nil {
			return none, control.Refuse(http.StatusNotFound, "there is no job %d, since %v", id, control.ErrNoQueue)
		}
		return handle(a.queue, id)
	}
}

func number(name, text string) (int64, error) {
	n, err := strconv.ParseInt(text, 10, 64)
	if err != nil || n < 0 {
		return 0, control.Refuse(http.StatusBadRequest, "%s is %q; want a whole number", name, text)
	}
	return n, nil
}

func (a *API) getServer(*http.Request) (control.About, error) { return a.about.Now(), nil }
func (a *API) getPulls(*http.Request) (pullList, error)       { return pullList{a.sender.Pulls()}, nil }
func (a *API) getLive(*http.Request) (json.RawMessage, error) { return a.snapshot().live, nil }

func (a *API) getTransfers(r *http.Request) (transferList, error) {
	ended, err := number("ended", cmp.Or(r.URL.Query().Get("ended"), "20"))
	if err != nil {
		return transferList{}, err
	}
	return a.transfers(ended)
}

func (a *API) transfers(ended int64) (transferList, error) {
	if a.queue == nil {
		return transferList{[]control.Transfer{}}, nil
	}
	transfers, err := a.queue.Transfers(ended)
	return transferList{transfers}, err
}

func resend(queue *jobs.Queue, id int64) (transferList, error) {
	transfer, err := queue.Resend(id)
	return transferList{[]control.Transfer{transfer}}, err
}

type cancelledPush struct {
	Ticket uint32 `json:"ticket"`
}

func (a *API) cancelPush(r *http.Request) (cancelledPush, error) {
	ticket, err := number("ticket", r.PathValue("ticket"))
	if err == nil && (ticket > math.MaxUint32 || !a.sender.CancelPush(uint32(ticket))) {
		err = control.Refuse(http.StatusNotFound, "no open push has the ticket %d; it may have ended", ticket)
	}
	return cancelledPush{uint32(ticket)}, err
}

func (a *API) getReceipts(r *http.Request) (list receiptList, _ error) {
	job, err := number("job", cmp.Or(r.URL.Query().Get("job"), "0"))
	list.Receipts = []control.Receipt{}
	if err == nil && a.reader != nil {
		list.Receipts, err = jobs.Receipts(a.reader, control.Filter{Job: job, Name: r.URL.Query().Get("name")})
	}
	return list, err
}

func (a *API) getReceiptsCSV(w http.ResponseWriter, r *http.Request) {
	list, err := a.getReceipts(r)
	if err != nil {
		fail(w, err)
		return
	}
	w.Header().Set("Content-Type", "text/csv; charset=utf-8")
	_ = WriteCSV(w, list.Receipts) // the client has gone
}

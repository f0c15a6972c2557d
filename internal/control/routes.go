package control

import (
	"cmp"
	"database/sql"
	_ "embed"
	"encoding/json"
	"math"
	"net/http"
	"strconv"

	"github.com/coherentcast/cfdp/ccsds"
)

const prefix = "/api/v1"

//go:embed openapi.yaml
var description []byte

// API answers the routes under /api/v1.
type API struct {
	sender Sender
	reader *sql.DB // nil if nothing is multicast
	about  About
	queue  *Queue // nil if there is none
	feed   feed
}

// NewAPI returns the API of a sender that has no queue. It reads receipts from the database.
func NewAPI(sender Sender, reader *sql.DB, about About) *API {
	about.CCSDS = about.Entity != nil
	return &API{sender: sender, reader: reader, about: about, feed: feed{ended: make(chan struct{})}}
}

// Routes returns each route's handler by its http.ServeMux pattern. They trust whoever reaches them.
func (a *API) Routes() map[string]http.HandlerFunc {
	const get, post = "GET " + prefix, "POST " + prefix
	return map[string]http.HandlerFunc{
		get + "/server":                 route(http.StatusOK, func(*http.Request) (About, error) { return a.about.now(), nil }),
		get + "/pulls":                  route(http.StatusOK, func(*http.Request) (pullList, error) { return pullList{a.sender.Pulls()}, nil }),
		get + "/live":                   route(http.StatusOK, func(*http.Request) (json.RawMessage, error) { return a.look().live, nil }),
		get + "/events":                 a.getEvents,
		post + "/live/{ticket}/cancel":  route(http.StatusOK, a.cancelPush),
		get + "/transfers":              route(http.StatusOK, a.getTransfers),
		post + "/transfers":             route(http.StatusCreated, a.postTransfers),
		get + "/transfers/{id}":         route(http.StatusOK, byID(a, (*Queue).transfer)),
		post + "/transfers/{id}/cancel": route(http.StatusOK, byID(a, (*Queue).cancel)),
		post + "/transfers/{id}/resend": route(http.StatusCreated, byID(a, (*Queue).resend)),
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

var errQueueless = refuse(http.StatusConflict, "%v; to hand files over, use the 'cfdpsrv serve' that has one, or start one", ErrNoQueue)

func byID[Body any](a *API, handle func(*Queue, int64) (Body, error)) func(*http.Request) (Body, error) {
	return func(r *http.Request) (none Body, _ error) {
		id, err := number("id", r.PathValue("id"))
		if err != nil {
			return none, err
		}
		if a.queue == nil {
			return none, refuse(http.StatusNotFound, "there is no job %d, since %v", id, ErrNoQueue)
		}
		return handle(a.queue, id)
	}
}

func number(name, text string) (int64, error) {
	n, err := strconv.ParseInt(text, 10, 64)
	if err != nil || n < 0 {
		return 0, refuse(http.StatusBadRequest, "%s is %q; want a whole number", name, text)
	}
	return n, nil
}

func (a *API) getTransfers(r *http.Request) (transferList, error) {
	ended, err := number("ended", cmp.Or(r.URL.Query().Get("ended"), "20"))
	if err != nil {
		return transferList{}, err
	}
	return a.transfers(ended)
}

func (a *API) transfers(ended int64) (transferList, error) {
	if a.queue == nil {
		return transferList{[]Transfer{}}, nil
	}
	transfers, err := a.queue.transfers(ended)
	return transferList{transfers}, err
}

type cancelledPush struct {
	Ticket uint32 `json:"ticket"`
}

func (a *API) cancelPush(r *http.Request) (cancelledPush, error) {
	ticket, err := number("ticket", r.PathValue("ticket"))
	if err == nil && (ticket > math.MaxUint32 || !a.sender.CancelPush(uint32(ticket))) {
		err = refuse(http.StatusNotFound, "no open push has the ticket %d; it may have ended", ticket)
	}
	return cancelledPush{uint32(ticket)}, err
}

func (a *API) getReceipts(r *http.Request) (list receiptList, _ error) {
	job, err := number("job", cmp.Or(r.URL.Query().Get("job"), "0"))
	list.Receipts = []Receipt{}
	if err == nil && a.reader != nil {
		list.Receipts, err = Receipts(a.reader, Filter{job, r.URL.Query().Get("name")})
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

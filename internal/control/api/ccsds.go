package api

import (
	"cmp"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/ccsds"
	"github.com/coherentcast/cfdp/internal/control"
)

// maxListed bounds the open transactions in a list, and the ended ones.
const maxListed = 1000

var errNoEntity = control.Refuse(http.StatusNotFound,
	"this server is no CCSDS entity; 'cfdpsrv ccsds serve --http ADDRESS' runs one")

type transactionList struct {
	Transactions []ccsds.Transaction `json:"transactions"`
	Unlisted     int                 `json:"unlisted"` // open ones past maxListed
}

// ForEntity returns the API of a process that is a CCSDS entity, and multicasts nothing.
func ForEntity(entity *ccsds.Entity) *API {
	return New(noSender{}, nil, control.About{Entity: entity})
}

// Entity returns the CCSDS entity that the API shows, or nil.
func (a *API) Entity() *ccsds.Entity { return a.about.Entity }

func (a *API) getTransactions(r *http.Request) (transactionList, error) {
	if a.Entity() == nil {
		return transactionList{}, errNoEntity
	}
	ended, err := number("ended", cmp.Or(r.URL.Query().Get("ended"), "20"))
	if err != nil {
		return transactionList{}, err
	}
	if ended > maxListed {
		return transactionList{}, control.Refuse(http.StatusBadRequest,
			"ended is %d; want at most %d, and ask for an older transaction by its id", ended, maxListed)
	}
	return listTransactions(a.Entity().Transactions(int(ended))), nil
}

// listTransactions takes the open ones followed by the ended. Of too many open ones, it leaves out the queued first.
func listTransactions(all []ccsds.Transaction) transactionList {
	open := slices.IndexFunc(all, func(t ccsds.Transaction) bool { return !t.Ended.IsZero() })
	if open < 0 {
		open = len(all)
	}
	if open <= maxListed {
		return transactionList{Transactions: orEmpty(all)}
	}
	rank := map[ccsds.State]int{ccsds.Queued: 1}
	slices.SortStableFunc(all[:open], func(a, b ccsds.Transaction) int { return rank[a.State] - rank[b.State] })
	return transactionList{slices.Delete(all, maxListed, open), open - maxListed}
}

// byTransaction runs a command, if there is one, and answers with the transaction as it then is.
func (a *API) byTransaction(command func(*ccsds.Entity, ccsds.ID) error) http.HandlerFunc {
	return route(http.StatusOK, func(r *http.Request) (none ccsds.Transaction, err error) {
		if a.Entity() == nil {
			return none, errNoEntity
		}
		var id ccsds.ID
		if id.UnmarshalText([]byte(r.PathValue("id"))) != nil {
			return none, control.Refuse(http.StatusBadRequest, "id is %q; want SOURCE:SEQUENCE, such as 5:17",
				r.PathValue("id"))
		}
		if command != nil {
			err = command(a.Entity(), id)
		}
		switch {
		case err == nil, errors.Is(err, ccsds.ErrUnknown):
			return findTransaction(a.Entity(), id)
		case errors.Is(err, ccsds.ErrClosed):
			return none, control.Refuse(http.StatusServiceUnavailable, "%v", err)
		}
		return none, control.Refuse(http.StatusConflict, "%v", err)
	})
}

func findTransaction(entity *ccsds.Entity, id ccsds.ID) (ccsds.Transaction, error) {
	if t, err := entity.Transaction(id); err == nil {
		return t, nil
	}
	return ccsds.Transaction{}, control.Refuse(http.StatusNotFound,
		"there is no transaction %v; %s/ccsds/transactions lists them", id, prefix)
}

// noSender stands in where nothing is multicast.
type noSender struct{}

func (noSender) Pulls() []control.Progress { return []control.Progress{} }
func (noSender) CancelPush(uint32) bool    { return false }
func (noSender) Live() control.Live        { return control.Live{At: time.Now()} }

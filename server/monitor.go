package server

import (
	"database/sql"
	"time"

	"github.com/coherentcast/cfdp/internal/control"
	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/nakagg"
)

// maxMaps bounds how many maps of wanted blocks one look reads from the database.
const maxMaps = 32

// monitor shows the HTTP API what the engine is doing.
type monitor struct {
	engine *sharedEngine
	db     *sql.DB
}

func (s *Server) monitor() monitor {
	return monitor{&s.engine, s.state.db}
}

func (m monitor) Live() control.Live {
	var room sender.Room
	var at time.Time
	m.engine.change(func(e *sender.Engine, now time.Time) { room, at = e.Watch(now), now })
	live, read := apiLive(at, room), 0
	for i, t := range room.Transfers {
		if t.Started && read < maxMaps {
			// The merge meets the same failure, and reports it.
			live.Transfers[i].Wanted, _ = nakagg.WantedMap(m.db, t.ID, t.Layout, control.WantedCells)
			read++
		}
	}
	return live
}

func (m monitor) Pulls() []control.Progress {
	pulls := []control.Progress{}
	for _, t := range m.engine.snapshot().Transfers {
		if !t.Pushed && t.Active {
			pulls = append(pulls, apiProgress(t.Status))
		}
	}
	return pulls
}

func (m monitor) Totals() control.Totals {
	return control.Totals(m.engine.snapshot().Totals)
}

func (m monitor) CancelPush(ticket uint32) (found bool) {
	m.engine.change(func(e *sender.Engine, now time.Time) {
		if p := e.PushWithTicket(ticket); p != nil {
			e.Cancel(now, p, ErrCancelled)
			found = true
		}
	})
	return found
}

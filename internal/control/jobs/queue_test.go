package jobs

import (
	"errors"
	"testing"

	"github.com/coherentcast/cfdp/internal/control"
	"github.com/coherentcast/cfdp/internal/disk/store"
)

func TestAStateInMemoryHasNoQueue(t *testing.T) {
	if _, err := Open(Config{State: store.Memory}); !errors.Is(err, control.ErrNoQueue) {
		t.Errorf("got %v", err)
	}
}

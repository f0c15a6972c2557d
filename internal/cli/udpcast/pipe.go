package udpcast

import (
	"context"
	"os"
	"os/exec"
	"strings"
)

// PipeCommand returns the command of --pipe, or nil. As in udpcast, it is cut at spaces and no shell reads it.
func (c *Common) PipeCommand(ctx context.Context) *exec.Cmd {
	words := strings.Fields(c.Pipe)
	if len(words) == 0 {
		return nil
	}
	command := exec.CommandContext(ctx, words[0], words[1:]...)
	command.Stderr = os.Stderr
	return command
}

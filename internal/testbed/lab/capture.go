package lab

import (
	"bytes"
	"fmt"
	"sort"
	"strings"
	"sync"
	"time"
)

// tailBytes is how much of a stream an error quotes.
const tailBytes = 4000

// Line is a line of a program's output.
type Line struct {
	Text string    // without the newline
	At   time.Time // when it arrived, however much later it was asked for
}

// capture keeps a stream of output and when each piece of it arrived.
type capture struct {
	mu       sync.Mutex
	data     []byte
	arrivals []arrival
	change   chan struct{}
}

type arrival struct {
	end int
	at  time.Time
}

func (c *capture) Write(data []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.data = append(c.data, data...)
	c.arrivals = append(c.arrivals, arrival{len(c.data), time.Now()})
	if c.change != nil {
		close(c.change)
		c.change = nil
	}
	return len(data), nil
}

// changed returns a channel that the next write closes.
func (c *capture) changed() <-chan struct{} {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.change == nil {
		c.change = make(chan struct{})
	}
	return c.change
}

func (c *capture) text() string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return string(c.data)
}

func (c *capture) find(text string) (Line, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	end := 0
	for line := range bytes.Lines(c.data) {
		end += len(line)
		if content, whole := bytes.CutSuffix(line, []byte("\n")); whole && bytes.Contains(content, []byte(text)) {
			last := sort.Search(len(c.arrivals), func(i int) bool { return c.arrivals[i].end >= end })
			return Line{string(content), c.arrivals[last].at}, true
		}
	}
	return Line{}, false
}

func (c *capture) tail(title string) string {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.data) == 0 {
		return ""
	}
	last := string(c.data[max(0, len(c.data)-tailBytes):])
	return fmt.Sprintf("\n%s:\n%s", title, strings.ToValidUTF8(strings.TrimRight(last, "\n"), "?"))
}

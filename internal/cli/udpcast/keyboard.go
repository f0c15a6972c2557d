package udpcast

import "os"

// Keyboard waits for one key.
type Keyboard struct {
	Pressed <-chan struct{} // is closed by a key
	Ended   <-chan struct{} // is closed if the input ends without one
	// Close puts the terminal back as it was.
	Close func()
}

// NoKeyboard never has a key.
var NoKeyboard = Keyboard{Close: func() {}}

// WatchKeyboard reads a byte from the input. It leaves a terminal alone that belongs to another job.
func WatchKeyboard(input *os.File) Keyboard {
	restore, ours := takeSingleKeys(input)
	if !ours {
		return NoKeyboard
	}
	pressed, ended := make(chan struct{}), make(chan struct{})
	go func() {
		if n, _ := input.Read(make([]byte, 1)); n > 0 {
			close(pressed)
		} else {
			close(ended)
		}
	}()
	return Keyboard{pressed, ended, restore}
}

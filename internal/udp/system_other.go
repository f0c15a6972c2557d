//go:build !linux

package udp

import "errors"

// system tells of no changes here, so it is polled.
type system struct{}

func openSystem() *system                     { return new(system) }
func (*system) subscribe()                    {}
func (*system) awaitChange() bool             { return false }
func (*system) inventory() (Inventory, error) { return portableInventory() }
func (*system) close()                        {}

func isOutOfJoins(error) bool        { return false }
func (c *Conn) hearEveryJoin() error { return errors.ErrUnsupported }

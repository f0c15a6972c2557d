//go:build !unix

package client

import (
	"errors"
	"math"
	"os"
)

func duplicate(int) (*os.File, error) {
	return nil, errors.ErrUnsupported
}

func openFileLimit() int {
	return math.MaxInt32
}

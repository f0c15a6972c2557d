//go:build !unix

package client

import (
	"errors"
	"os"
)

func duplicate(int) (*os.File, error) {
	return nil, errors.ErrUnsupported
}

package udp

import "github.com/coherentcast/cfdp/internal/wire"

// The kernel's limits on one send with segmentation offload.
const (
	maxSegments = 64
	// The kernel takes 65,507 bytes, but cuts in software a send that reaches 64 KiB with its headers.
	maxSegmentBytes = 65400
)

// segmentRun returns the end of the longest run of packets, from the given one, that can go out in one send:
// all of one size, but for a shorter last one.
func segmentRun(batch *wire.Batch, from int) (end int) {
	start := batch.Start(from)
	size := batch.Ends[from] - start
	for end = from + 1; end < len(batch.Ends) && end-from < maxSegments; end++ {
		next := batch.Ends[end] - batch.Ends[end-1]
		if next > size || batch.Ends[end]-start > maxSegmentBytes {
			break
		}
		if next < size {
			return end + 1
		}
	}
	return end
}

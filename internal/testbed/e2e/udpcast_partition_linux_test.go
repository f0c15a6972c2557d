package e2e

import (
	"flag"
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

var udpcastRuns = flag.Int("udpcast-runs", 0, "measure the imaging of a partition so many times, beside udpcast")

// imagePartition restores an ext4 partition with so many bytes of files on each receiver's disk, as FOG does.
// The two flags that FOG need not pass spare udpcast its waits at the start and the end.
func imagePartition(r udpcastRoom, size int) (took time.Duration, image int64) {
	t := r.t
	needPrograms(t, "partclone.ext4", "zstd", "mkfs.ext4", "fsck.ext4")
	writeMixed(t, r.Server, "root/mixed", size/2)
	writeFile(t, r.Server, "root/noise", size/2)
	writeSmallFiles(t, r.Server, "root/small", 200)
	disk := fmt.Sprint("truncate -s ", size*5/4+16*mebibyte, " disk")
	r.run(r.Server, disk+` && mkfs.ext4 -q -d root disk && partclone.ext4 -c -s disk -o - -L log | zstd >image`).succeeds()
	info, err := os.Stat(at(r.Server, "image"))
	must(t, err)
	var devices []string
	for _, host := range r.Receivers {
		r.run(host, disk).succeeds()
		devices = append(devices, loopDevice(t, host))
	}
	sender := r.run(r.Server, fmt.Sprint("cat image | udp-sender --interface eth0 --max-wait 600 --portbase 9000 ",
		"--full-duplex --ttl 32 --nokbd --nopointopoint --rexmit-hello-interval 50 --min-receivers ", len(devices)))
	r.awaitPort(r.Server, 9001)
	began := time.Now()
	var receivers []command
	for n, host := range r.Receivers {
		receivers = append(receivers, r.run(host, `mkfifo fifo
			udp-receiver --nokbd --portbase 9000 --ttl 32 --mcast-rdv-address 10.77.0.1 --exit-wait 0 2>/dev/null >fifo &
			{ zstd -dc && echo unpacked >&2; } <fifo | partclone.restore --ignore_crc -L log -O `+devices[n]+" && wait $!"))
	}
	for _, receiver := range receivers {
		receiver.prints("unpacked") // partclone exits only at a tick of its display, two seconds apart
	}
	took = time.Since(began)
	for _, receiver := range receivers {
		receiver.succeeds()
	}
	sender.succeeds()
	for n, host := range r.Receivers {
		r.run(host, "fsck.ext4 -fn "+devices[n]+` && mkdir root && debugfs -R "rdump / root" `+devices[n]).succeeds()
		r.run(host, "diff -r -x lost+found root "+at(r.Server, "root")).succeeds()
	}
	return took, info.Size()
}

func TestAPartitionIsImagedAsFOGPipesIt(t *testing.T) {
	r := ourUdpcastRoom(t, 4)
	for _, host := range r.Receivers {
		must(t, host.Lose(1, ""))
	}
	imagePartition(r, sized(4, 32)*mebibyte)
}

// TestMeasureImagingBesideUdpcast is not parallel. docs/reference/performance.md has its figures.
func TestMeasureImagingBesideUdpcast(t *testing.T) {
	for run := range *udpcastRuns {
		for _, loss := range []float64{0, 1} {
			for _, ours := range []bool{false, true} {
				t.Run(fmt.Sprintf("run=%d,loss=%g,ours=%v", run, loss, ours), func(t *testing.T) {
					r := newUdpcastRoom(t, lab.ForTest(t, lab.Options{Receivers: 4}), ours)
					must(t, r.Server.Cap(200_000_000))
					for _, host := range r.Receivers {
						must(t, host.Lose(loss, ""))
					}
					took, size := imagePartition(r, 192*mebibyte)
					t.Logf("%d bytes took %.2f s, and %d were sent", size, took.Seconds(), sent(t, r.Server).Bytes)
				})
			}
		}
	}
}

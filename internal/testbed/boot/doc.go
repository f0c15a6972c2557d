// Package boot boots QEMU virtual machines from the scripts in packaging/initramfs.
// Its tests are slow, so they need the build tag boot; docs/dev/testing.md lists what to install.
package boot

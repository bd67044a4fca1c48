// Package watermark decides how far invalidations have come, and so what Sync and L1 may rely on.
package watermark

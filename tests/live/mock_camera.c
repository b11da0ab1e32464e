/* A V4L2 driver for LD_PRELOAD. The device is a plain file of frames, which FFmpeg maps.
 *
 * The environment says how it behaves:
 *   MOCK_FOURCC      its pixel format, such as YUYV or YU12
 *   MOCK_NOT_YET     it answers EAGAIN between frames, and does not block
 *   MOCK_FIELD       how its fields lie, and MOCK_STANDARD its TV standard, as V4L2's numbers
 *   MOCK_ERRNO       streaming cannot start, for this reason
 *   MOCK_UNPLUG_AT   it is gone after so many frames
 *   MOCK_SILENT_AT   a read never returns after so many frames
 */
#define _GNU_SOURCE
#include <errno.h>
#include <linux/videodev2.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#define WIDTH 128
#define HEIGHT 96
#define BUFFERS 8
#define BUFFER_BYTES 65536
#define PERIOD_US 40000

static long frames, started_us;
static unsigned is_queued;

static long setting(const char *name) {
    const char *text = getenv(name);
    return text ? atol(text) : 0;
}

static long clock_us(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

static struct v4l2_pix_format only_format(void) {
    struct v4l2_pix_format format = {.width = WIDTH, .height = HEIGHT, .field = V4L2_FIELD_NONE};
    if (setting("MOCK_FIELD")) format.field = setting("MOCK_FIELD");
    memcpy(&format.pixelformat, getenv("MOCK_FOURCC"), 4);
    format.sizeimage = WIDTH * HEIGHT * (format.pixelformat == V4L2_PIX_FMT_YUYV ? 4 : 3) / 2;
    return format;
}

/* These return an errno, or 0. */
static int take_frame(struct v4l2_buffer *buffer) {
    long due_us = started_us + frames * PERIOD_US, early_us = due_us - clock_us();
    if (frames && frames == setting("MOCK_UNPLUG_AT")) return ENODEV;
    while (frames && frames == setting("MOCK_SILENT_AT")) pause();
    if (early_us > 0 && setting("MOCK_NOT_YET")) return EAGAIN;
    if (early_us > 0) usleep(early_us);
    if (!is_queued) return ENOBUFS;
    buffer->index = __builtin_ctz(is_queued);
    __atomic_fetch_and(&is_queued, ~(1u << buffer->index), __ATOMIC_SEQ_CST);
    buffer->bytesused = only_format().sizeimage;
    buffer->timestamp.tv_sec = due_us / 1000000;
    buffer->timestamp.tv_usec = due_us % 1000000;
    frames++;
    return 0;
}

static int answer(unsigned request, void *data) {
    struct v4l2_buffer *buffer = data;
    if (request == VIDIOC_DQBUF) return take_frame(buffer);
    if (request == VIDIOC_QBUF) {
        __atomic_fetch_or(&is_queued, 1u << buffer->index, __ATOMIC_SEQ_CST);
    } else if (request == VIDIOC_QUERYBUF) {
        buffer->m.offset = buffer->index * BUFFER_BYTES;
        buffer->length = only_format().sizeimage;
    } else if (request == VIDIOC_REQBUFS) {
        ((struct v4l2_requestbuffers *)data)->count = BUFFERS;
    } else if (request == VIDIOC_QUERYCAP) {
        *(struct v4l2_capability *)data =
            (struct v4l2_capability){.capabilities = V4L2_CAP_VIDEO_CAPTURE | V4L2_CAP_STREAMING};
    } else if (request == VIDIOC_G_FMT || request == VIDIOC_S_FMT) {
        ((struct v4l2_format *)data)->fmt.pix = only_format();
    } else if (request == VIDIOC_G_PARM || request == VIDIOC_S_PARM) {
        ((struct v4l2_streamparm *)data)->parm.capture = (struct v4l2_captureparm){
            .capability = V4L2_CAP_TIMEPERFRAME, .timeperframe = {PERIOD_US, 1000000}};
    } else if (request == VIDIOC_ENUM_FMT) {
        struct v4l2_fmtdesc *format = data;
        format->pixelformat = only_format().pixelformat;
        return format->index ? EINVAL : 0;
    } else if (request == VIDIOC_ENUM_FRAMESIZES) {
        struct v4l2_frmsizeenum *size = data;
        size->type = V4L2_FRMSIZE_TYPE_DISCRETE;
        size->discrete = (struct v4l2_frmsize_discrete){WIDTH, HEIGHT};
        return size->index ? EINVAL : 0;
    } else if (request == VIDIOC_STREAMON) {
        started_us = clock_us();
        return setting("MOCK_ERRNO");
    } else if (request == VIDIOC_G_STD && setting("MOCK_STANDARD")) {
        *(v4l2_std_id *)data = setting("MOCK_STANDARD");
    } else if (request == VIDIOC_ENUMSTD) {
        *(struct v4l2_standard *)data =
            (struct v4l2_standard){.id = setting("MOCK_STANDARD"), .frameperiod = {1, 25}};
    } else if (request == VIDIOC_G_INPUT) {
        *(int *)data = 0;
    } else if (request != VIDIOC_ENUMINPUT && request != VIDIOC_STREAMOFF) {
        return ENOTTY;
    }
    return 0;
}

int ioctl(int descriptor, unsigned long request, void *data) {
    if (_IOC_TYPE(request) != 'V') return syscall(SYS_ioctl, descriptor, request, data);
    errno = answer(request, data);
    return errno ? -1 : 0;
}

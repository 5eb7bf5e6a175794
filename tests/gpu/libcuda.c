/* The calls to NVIDIA's driver that must give an answer. driver.py adds all others as no-ops. */
#include <stdint.h>

#define GIVES_HANDLE(name) int name(void **handle) { *handle = (void *)1; return 0; }

enum { WARP_SIZE = 10, SHARED_MEMORY_OPTIN = 97 };  /* CUdevice_attribute */
enum { MAX_THREADS = 0, REGISTERS = 4 };            /* CUfunction_attribute */

long launches;

int cuLaunchKernel() { launches++; return 0; }
int cuLaunchKernelEx() { launches++; return 0; }

int cuDeviceGetAttribute(int *value, int which) {
  *value = which == WARP_SIZE ? 32 : which == SHARED_MEMORY_OPTIN ? 163 * 1024 : 65536;
  return 0;
}

int cuFuncGetAttribute(int *value, int which) {
  *value = which == MAX_THREADS ? 1024 : which == REGISTERS ? 32 : 0;
  return 0;
}

/* Any pointer passes for one on the device. */
int cuPointerGetAttribute(uint64_t *value, int which, uint64_t pointer) { *value = pointer; return 0; }
int cuDeviceGet(int *device) { *device = 0; return 0; }
int cuCtxGetDevice(int *device) { *device = 0; return 0; }
int cuDriverGetVersion(int *version) { *version = 13000; return 0; }
int cuGetErrorString(int error, const char **text) { *text = "the mock driver failed"; return 0; }

GIVES_HANDLE(cuCtxGetCurrent)
GIVES_HANDLE(cuDevicePrimaryCtxRetain)
GIVES_HANDLE(cuModuleGetFunction)
GIVES_HANDLE(cuModuleLoadData)

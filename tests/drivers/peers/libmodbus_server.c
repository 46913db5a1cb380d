/* A Modbus server on libmodbus: "tcp" prints the loopback port that it took; "rtu DEVICE" serves unit 1.
 * Every table has 1000 addresses. Holding register n starts as n, and input register n as 1000 + n. */
#include <errno.h>
#include <modbus/modbus.h>
#include <netinet/in.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/select.h>
#include <sys/socket.h>
#include <unistd.h>

enum { SIZE = 1000 };

static int answer(modbus_t *context, modbus_mapping_t *memory) {
    uint8_t request[MODBUS_MAX_ADU_LENGTH];
    int length = modbus_receive(context, request);
    return length > 0 ? modbus_reply(context, request, length, memory) : length;
}

static int serve_rtu(const char *device, modbus_mapping_t *memory) {
    modbus_t *context = modbus_new_rtu(device, 19200, 'N', 8, 1);
    modbus_set_slave(context, 1);
    /* After a request for another unit, libmodbus waits this long for that unit's reply. */
    modbus_set_response_timeout(context, 0, 20000);
    if (modbus_connect(context) < 0) return 1;
    puts("ready");
    fflush(stdout);
    while (answer(context, memory) >= 0 || errno == ETIMEDOUT || errno > MODBUS_ENOBASE) {}
    return 0;
}

static int serve_tcp(modbus_mapping_t *memory) {
    modbus_t *context = modbus_new_tcp("127.0.0.1", 0);
    int listener = modbus_tcp_listen(context, 16);
    struct sockaddr_in address;
    socklen_t size = sizeof address;
    if (listener < 0 || getsockname(listener, (struct sockaddr *)&address, &size) < 0) return 1;
    printf("%d\n", ntohs(address.sin_port));
    fflush(stdout);
    fd_set open;
    FD_ZERO(&open);
    FD_SET(listener, &open);
    for (;;) {
        fd_set ready = open;
        if (select(FD_SETSIZE, &ready, NULL, NULL, NULL) < 0) return 1;
        for (int peer = 0; peer < FD_SETSIZE; peer++) {
            if (!FD_ISSET(peer, &ready)) continue;
            if (peer == listener) {
                int client = accept(listener, NULL, NULL);
                if (client >= 0) FD_SET(client, &open);
                continue;
            }
            modbus_set_socket(context, peer);
            if (answer(context, memory) < 0) {
                close(peer);
                FD_CLR(peer, &open);
            }
        }
    }
}

int main(int argc, char **argv) {
    signal(SIGPIPE, SIG_IGN);
    modbus_mapping_t *memory = modbus_mapping_new(SIZE, SIZE, SIZE, SIZE);
    for (int n = 0; n < SIZE; n++) {
        memory->tab_registers[n] = n;
        memory->tab_input_registers[n] = 1000 + n;
        memory->tab_input_bits[n] = n % 3 == 0;
    }
    return argc == 3 && !strcmp(argv[1], "rtu") ? serve_rtu(argv[2], memory) : serve_tcp(memory);
}

name: Self-test report
description: What the loader's self-test printed on a real board, whether it passed or not
title: "Self-test: "
body:
  - type: markdown
    attributes:
      value: >
        Run `xtensa-fdpic self-test --port PORT` on your PC, or `/lib/ld-uClibc.so.0 --self-test` on a board that has this
        loader. Neither changes the flash.
  - type: textarea
    id: report
    attributes:
      label: The report
      description: Every line, from the version to the verdict. If the board reset or hung, the last lines of the console.
      render: text
    validations:
      required: true
  - type: input
    id: board
    attributes:
      label: Board and module
      placeholder: ESP32-S3-DevKitC-1 with ESP32-S3-WROOM-1-N16R8
    validations:
      required: true
  - type: input
    id: image
    attributes:
      label: Where the image is from
      description: Its repository or configuration, and the firmware's cache sizes if you changed them.

include $(BR2_EXTERNAL_XTENSA_FDPIC_PATH)/package/ld-xtensa-fdpic/ld-xtensa-fdpic.mk
